program_specs += {
  'crossbandctl': {
    'sources': files('arguments.c', 'identities.c', 'live.c', 'main.c', 'offer.c', 'print.c', 'verbs.c'),
    'dependencies': [base, control_connection, identity_csv, jansson, pcap_file],
  },
}
