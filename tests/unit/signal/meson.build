unit_tests += {
  'signal/relay_formats': [control],
  'signal/relay_queue': [control],
}
