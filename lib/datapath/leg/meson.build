leg = declare_dependency(
  link_with: static_library('leg', 'call_config.c', 'leg.c', 'random.c', 'verdict.c',
                            dependencies: [counter, codecs, key_table]),
  dependencies: [counter, codecs, key_table],
)
