test_support = declare_dependency(
  link_with: static_library('test_support', 'testing.c', dependencies: [base, cmocka, jansson]),
  dependencies: [base, cmocka, jansson],
)

speech_support = declare_dependency(
  link_with: static_library('speech_support', 'speech.c', dependencies: [test_support, audio]),
  dependencies: [test_support, audio],
)
