test_support = declare_dependency(
  link_with: static_library('test_support', 'testing.c', 'command.c',
                            dependencies: [base, cmocka, jansson]),
  dependencies: [base, cmocka, jansson],
)

speech_support = declare_dependency(
  link_with: static_library('speech_support', 'speech.c', dependencies: [test_support, audio]),
  dependencies: [test_support, audio],
)

leg_bench = declare_dependency(
  link_with: static_library('leg_bench', 'leg_bench.c', dependencies: [test_support, leg, key_table]),
  dependencies: [leg, key_table],
)
