leg = declare_dependency(
  link_with: static_library('leg', 'config.c', dependencies: [counter, codecs]),
  dependencies: [counter, codecs],
)
