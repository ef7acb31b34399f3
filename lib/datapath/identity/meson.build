identity_sources = files(
  'directory.c',
)
identity = declare_dependency(
  link_with: static_library('identity', identity_sources,
                            dependencies: [leg]),
  dependencies: [leg],
)
