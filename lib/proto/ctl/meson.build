ctl_sources = files(
  'connection.c',
)
ctl = declare_dependency(
  link_with: static_library('ctl', ctl_sources,
                            dependencies: [base, jansson]),
  dependencies: [base, jansson],
)
