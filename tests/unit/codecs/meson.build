kernel_tests = []
foreach isa, flags : isa_flags
  kernel_tests += static_library('kernel_tests_' + isa, 'dsp/kernels.c',
                                 c_args: flags + kernel_flags, dependencies: test_support)
endforeach

unit_tests += {
  'codecs/amrwb/decoder/reference': [speech_support],
  'codecs/amrwb/decoder/vector': [speech_support],
  'codecs/amrwb/encoder/analysis': [codecs],
  'codecs/amrwb/encoder/pulse_index': [codecs],
  'codecs/amrwb/encoder/speech': [speech_support],
  'codecs/amrwb/encoder/stability': [speech_support],
  'codecs/dsp/every_isa': [codecs, declare_dependency(link_with: kernel_tests)],
  'codecs/imbe/decoder': [speech_support],
  'codecs/imbe/encoder': [speech_support],
  'codecs/imbe/quality': [speech_support],
  'codecs/tetra/decoder': [speech_support],
  'codecs/tetra/encoder': [speech_support],
  'codecs/tetra/quality': [speech_support],
}
