control_sources += files(
  'documents.c',
  'errand.c',
  'follower.c',
  'intake.c',
  'keys.c',
  'members.c',
  'report.c',
  'server.c',
  'service.c',
  'stored.c',
)
