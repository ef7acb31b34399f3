unit_tests += {
  'kms/client': [mikey_fixture, lab_kms],
  'kms/documents': [mikey_fixture, lab_kms],
  'kms/import': [mikey_fixture, key_import],
  'kms/redirect': [mikey_fixture, lab_kms],
  'kms/xml': [mikey_fixture],
}
