program_specs += {
  'crossbandctl': {
    'sources': files('arguments.c', 'connection.c', 'identities.c', 'live.c', 'main.c', 'offer.c', 'print.c', 'verbs.c'),
    'dependencies': [base, identity_csv, jansson, pcap_file],
  },
}
