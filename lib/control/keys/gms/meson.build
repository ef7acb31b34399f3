control_sources += files(
  'documents.c',
  'group.c',
  'keys.c',
  'members.c',
  'notify_handler.c',
  'prepare_job.c',
  'report.c',
  'server.c',
  'service.c',
  'stored.c',
)
