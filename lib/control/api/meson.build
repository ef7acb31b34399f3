control_sources += files(
  'request.c',
  'server.c',
)
