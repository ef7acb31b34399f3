control_sources += files(
  'database.c',
  'state.c',
)
