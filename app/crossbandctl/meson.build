program_specs += {
  'crossbandctl': {
    'sources': files('arguments.c', 'connection.c', 'live.c', 'main.c', 'print.c', 'verbs.c'),
    'dependencies': [base, jansson, pcap_file],
  },
}
