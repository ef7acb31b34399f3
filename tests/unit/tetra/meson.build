unit_tests += {
  'tetra/decoder': [speech_support],
  'tetra/encoder': [speech_support],
  'tetra/quality': [speech_support],
}
