transcode_command = declare_dependency(sources: files('../../../app/crossband/transcode.c'))

unit_tests += {
  'audio/files': [speech_support],
  'audio/quality': [speech_support],
  'audio/transcode': [speech_support, transcode_command],
}
