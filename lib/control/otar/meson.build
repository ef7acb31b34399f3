control_sources += files(
  'commands.c',
  'config.c',
  'formats.c',
  'from_mcptt.c',
  'kmf.c',
  'lifecycle.c',
  'queue.c',
  'sealed.c',
  'service.c',
  'to_mcptt.c',
)
