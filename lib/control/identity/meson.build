control_sources += files(
  'identities.c',
  'import.c',
)
