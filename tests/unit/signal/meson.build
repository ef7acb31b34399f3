unit_tests += {
  'signal/gms': [control, dependency('libcrypto')],
  'signal/relay_formats': [control],
  'signal/relay_queue': [control],
}
unit_tests += {'signal/sdp': [signal]}
