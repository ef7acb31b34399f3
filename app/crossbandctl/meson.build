program_specs += {
  'crossbandctl': {
    'sources': files('arguments.c', 'identities.c', 'live.c', 'main.c', 'offer.c', 'print.c', 'verbs.c'),
    'dependencies': [base, ctl, file_formats, jansson],
  },
}
