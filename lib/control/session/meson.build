control_sources += files(
  'commands.c',
  'exchange.c',
  'floor_terms.c',
  'follow.c',
  'keying.c',
  'media.c',
  'ports.c',
  'replay_cache.c',
  'service.c',
  'session.c',
  'terms.c',
)
