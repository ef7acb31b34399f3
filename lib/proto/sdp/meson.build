sdp_sources = files(
  'read.c',
  'write.c',
)
sdp = declare_dependency(
  link_with: static_library('sdp', sdp_sources,
                            dependencies: [base, sofia_sip]),
  dependencies: [base, sofia_sip],
)
