sip_sources = files(
  'body.c',
  'event.c',
  'leg.c',
  'message.c',
  'parser.c',
  'stack.c',
  'tls_folder.c',
)
sip = declare_dependency(
  link_with: static_library('sip', sip_sources,
                            dependencies: [base, sofia_sip, threads]),
  dependencies: [base, sofia_sip, threads],
)
