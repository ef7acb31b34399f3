test_support = declare_dependency(
  link_with: static_library('test_support', 'testing.c', dependencies: [base, cmocka, jansson]),
  dependencies: [base, cmocka, jansson],
)
