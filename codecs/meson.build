# kernel_sources are compiled once for each instruction set, scalar_sources once in all.
kernel_sources = files('catalog.c')
scalar_sources = files('codec.c')

subdir('amrwb')
subdir('imbe')
subdir('tetra')

avx2_flags = ['-mavx2', '-mfma', '-mbmi', '-mbmi2', '-mpopcnt']
isa_flags = {
  'baseline': [],
  'avx2': avx2_flags,
  'avx512': avx2_flags + ['-mavx512f', '-mavx512dq', '-mavx512bw', '-mavx512vl', '-mavx512cd'],
}

kernel_flags = ['-ffp-contract=fast', '-fno-trapping-math']
if get_option('debug')
  # Lines are enough to profile a kernel. Tracking its variables takes a third of its compile time.
  kernel_flags += '-g1'
endif
if get_option('b_sanitize') != 'none'
  # Unrolled loops take minutes to compile once they are instrumented.
  kernel_flags += ['-Og', '-g1']
endif

if get_option('fuzz')
  isa_flags = {'avx2': avx2_flags} # one is enough, and each takes long to compile
  # Clang obeys an unroll pragma at any level. ASan sees what the pointer checks would.
  kernel_flags += ['-mllvm', '-pragma-unroll-threshold=0', '-Wno-pass-failed',
                   '-fno-sanitize=null,pointer-overflow,object-size,alignment',
                   '-fno-sanitize-coverage=trace-cmp']
endif

precompiled = [] # ccache and clang-tidy cannot use one, so the full build has none
if get_option('kernels') == 'native'

  probe = cc.run('#include "cpu.h"\nint main(void) { return cpu_widest_isa(); }',
                 include_directories: include_directories('.', '..'), name: 'widest instruction set')
  native = ['baseline', 'avx2', 'avx512'][probe.returncode()]
    isa_flags = {native: isa_flags[native]}
  precompiled = 'pch/intrinsics.h'

endif

kernels = []
built_flags = []
foreach isa, flags : isa_flags
    built_flags += '-DHAVE_KERNELS_' + isa.to_upper()
  kernels += static_library(
    'kernels_' + isa, kernel_sources,
    c_args: flags + kernel_flags,
    c_pch: precompiled,
    include_directories: root,
    dependencies: [opencore_amrwb, vo_amrwbenc],
  )
endforeach

codecs = declare_dependency(
  link_with: static_library('codecs', scalar_sources, link_whole: kernels, c_args: built_flags,
                            include_directories: root,
                            dependencies: [opencore_amrwb, vo_amrwbenc]),
  include_directories: root,
  dependencies: [base, opencore_amrwb, vo_amrwbenc],
)
