unit_tests += {
  'proto/audio/files': [speech_support],
  'proto/audio/quality': [speech_support],
  'proto/gms/documents': [gms, dependency('libcrypto')],
  'proto/sdp/description': [sdp],
}
