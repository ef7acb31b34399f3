net_support = declare_dependency(
  link_with: static_library('net_support', 'support.c', dependencies: [test_support, net]),
  dependencies: net,
)

unit_tests += {
  'net/discovery': net_support,
  'net/dissected': [net_support, libpcap],
  'net/frame': net_support,
  'net/neighbours': net_support,
  'net/port': net_support,
}
