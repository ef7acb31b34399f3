key_table = declare_dependency(
  link_with: static_library('key_table', 'aes.c', dependencies: [base, dpdk, ipsec_mb, threads]),
  dependencies: [base, ipsec_mb, threads],
)
