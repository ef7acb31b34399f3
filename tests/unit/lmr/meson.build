lmr_bench = declare_dependency(
  link_with: static_library('lmr_bench', 'lmr_bench.c', 'air.c', dependencies: [leg_bench, test_support, lmr]),
  dependencies: [leg_bench, lmr],
)

unit_tests += {
  'lmr/issi_vectors': [lmr_bench],
  'lmr/issi_voice': [lmr_bench],
  'lmr/issi_ptt': [lmr_bench],
  'lmr/issi_fan': [lmr_bench],
  'lmr/dfsi': [lmr_bench],
  'lmr/dfsi_streams': [lmr_bench],
  'lmr/addressee': [lmr_bench],
  'lmr/end_to_end': [lmr_bench],
  'lmr/wrong_key': [lmr_bench, speech_support],
  'lmr/tetra': [lmr_bench, srtp_oracle],
}
