unit_tests += {
  'imbe/decoder': [speech_support],
  'imbe/encoder': [speech_support],
  'imbe/quality': [speech_support],
}
