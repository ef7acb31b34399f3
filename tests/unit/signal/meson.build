unit_tests += {
  'signal/gms': [signal, dependency('libcrypto')],
  'signal/relay_formats': [control],
  'signal/relay_queue': [control],
}
unit_tests += {'signal/sdp': [signal]}
