test_phone = declare_dependency(
  link_with: static_library('test_phone', 'oracle.c', 'phone.c',
                            dependencies: [test_support, leg_bench, libsrtp2, mcptt]),
  dependencies: [leg_bench, libsrtp2, mcptt],
)

unit_tests += {
  'rtp/formats': [rtp],
  'rtp/srtp': [test_phone],
  'rtp/mcptt_receive': [test_phone],
  'rtp/mcptt_send': [test_phone],
  'rtp/mcptt_spurt': [test_phone],
}
