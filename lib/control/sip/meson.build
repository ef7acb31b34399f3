control_sources += files(
  'carrier.c',
  'config.c',
  'dialog.c',
  'incoming.c',
  'notifier.c',
  'outgoing.c',
  'peer.c',
  'service.c',
  'session_timer.c',
  'strangers.c',
)
