unit_tests += {
  'keys/derive': [key_table],
  'keys/table': [key_table, declare_dependency(link_args: '-Wl,--wrap=free')],
  'keys/stress': [key_table],
}
