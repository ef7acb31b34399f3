unit_tests += {'amrwb_decoder/reference': [speech_support], 'amrwb_decoder/vector': [speech_support]}
