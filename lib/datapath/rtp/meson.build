rtp_sources = files(
  'amrwb_fmtp.c',
  'amrwb_payload.c',
  'lease.c',
  'origin.c',
  'srtcp.c',
  'srtp.c',
)
rtp = declare_dependency(
  link_with: static_library('rtp', rtp_sources,
                            dependencies: [counter, key_table]),
  dependencies: [counter, key_table],
)
