control_sources += files(
  'database.c',
  'seal.c',
  'state.c',
)
