srtp_oracle = declare_dependency(
  link_with: static_library('srtp_oracle', 'oracle.c', dependencies: [test_support, libsrtp2]),
  dependencies: libsrtp2,
)
test_phone = declare_dependency(
  link_with: static_library('test_phone', 'phone.c',
                            dependencies: [test_support, leg_bench, srtp_oracle, mcptt]),
  dependencies: [leg_bench, srtp_oracle, mcptt],
)

unit_tests += {
  'rtp/formats': [rtp],
  'rtp/srtp': [test_phone],
  'rtp/mcptt_receive': [test_phone],
  'rtp/mcptt_send': [test_phone],
  'rtp/mcptt_spurt': [test_phone],
}
