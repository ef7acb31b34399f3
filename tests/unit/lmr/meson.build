lmr_bench = declare_dependency(
  link_with: static_library('lmr_bench', 'lmr_bench.c', dependencies: [leg_bench, test_support, lmr]),
  dependencies: [leg_bench, lmr],
)

unit_tests += {
  'lmr/issi_vectors': [lmr_bench],
  'lmr/issi_voice': [lmr_bench],
  'lmr/issi_ptt': [lmr_bench],
  'lmr/issi_fan': [lmr_bench],
  'lmr/dfsi': [lmr_bench],
  'lmr/tetra': [lmr_bench, srtp_oracle],
}
