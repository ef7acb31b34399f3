unit_tests += {'amrwb_decoder/reference': [speech_support]}
