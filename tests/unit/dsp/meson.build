kernel_tests = []
foreach isa, flags : isa_flags
  kernel_tests += static_library('kernel_tests_' + isa, 'kernels.c', c_args: flags + kernel_flags,
                                 dependencies: test_support)
endforeach

unit_tests += {'dsp/every_isa': [codecs, declare_dependency(link_with: kernel_tests)]}
