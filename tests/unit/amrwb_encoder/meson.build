unit_tests += {
  'amrwb_encoder/analysis': [codecs],
  'amrwb_encoder/pulse_index': [codecs],
  'amrwb_encoder/speech': [speech_support],
  'amrwb_encoder/stability': [speech_support],
}
