mikey_fixture = declare_dependency(
  link_with: static_library('mikey_fixture', 'fixture.c', dependencies: [test_support, kms]),
  dependencies: kms,
)

unit_tests += {
  'mikey/command': [
    mikey_fixture,
    declare_dependency(sources: files('../../../app/crossband/mikey.c')),
  ],
  'mikey/messages': [mikey_fixture],
  'mikey/ring': [mikey_fixture],
  'mikey/vectors': [mikey_fixture],
  'mikey/zero_signature': [mikey_fixture],
}
