control_sources += files(
  'commands.c',
  'exchange.c',
  'follow.c',
  'keying.c',
  'media.c',
  'negotiate.c',
  'negotiate_floor.c',
  'ports.c',
  'replay_cache.c',
  'service.c',
  'session.c',
)
