key_table = declare_dependency(
  link_with: static_library(
    'key_table', 'aes.c', 'aes_gcm.c', 'derive.c', 'gmk.c', 'group.c', 'link.c', 'table.c',
    dependencies: [base, dpdk, ipsec_mb, nettle, threads],
  ),
  dependencies: [base, ipsec_mb, nettle, threads],
)
