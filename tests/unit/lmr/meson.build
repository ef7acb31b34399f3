issi_bench = declare_dependency(
  link_with: static_library('issi_bench', 'issi_bench.c', dependencies: [leg_bench, test_support, lmr]),
  dependencies: [leg_bench, lmr],
)

unit_tests += {
  'lmr/issi_vectors': [issi_bench],
  'lmr/issi_voice': [issi_bench],
  'lmr/issi_ptt': [issi_bench],
}
