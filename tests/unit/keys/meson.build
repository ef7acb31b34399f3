mikey_fixture = declare_dependency(
  link_with: static_library('mikey_fixture', 'mikey/fixture.c',
                            dependencies: [test_support, lab_kms]),
  dependencies: [lab_kms],
)

unit_tests += {
  'keys/import/import': [mikey_fixture, key_import],
  'keys/kms/client': [mikey_fixture],
  'keys/kms/documents': [mikey_fixture],
  'keys/kms/redirect': [mikey_fixture],
  'keys/kms/xml': [mikey_fixture],
  'keys/mikey/messages': [mikey_fixture],
  'keys/mikey/ring': [mikey_fixture],
  'keys/mikey/vectors': [mikey_fixture],
  'keys/mikey/zero_signature': [mikey_fixture],
  'keys/table/chain': [],
  'keys/table/derive': [key_table],
  'keys/table/stress': [key_table],
  'keys/table/table': [key_table, declare_dependency(link_args: '-Wl,--wrap=free')],
}
