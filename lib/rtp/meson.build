rtp = declare_dependency(
  link_with: static_library(
    'rtp', 'amrwb_fmtp.c', 'amrwb_payload.c', 'lease.c', 'origin.c', 'srtp.c',
    dependencies: [counter, key_table],
  ),
  dependencies: [counter, key_table],
)
