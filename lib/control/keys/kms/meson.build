control_sources += files(
  'client.c',
  'service.c',
  'stored.c',
)
