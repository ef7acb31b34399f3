unit_tests += {'audio/files': [speech_support], 'audio/quality': [speech_support]}
