call_sources = files(
  'admission.c',
  'backlog.c',
  'batcher.c',
  'board.c',
  'call.c',
  'directory.c',
  'events.c',
  'host.c',
  'identity.c',
  'pauses.c',
  'playout.c',
  'pool.c',
  'pump.c',
  'spurt.c',
  'transcoder.c',
  'wheel.c',
)

call = declare_dependency(
  link_with: static_library('call', call_sources, dependencies: [leg, mcptt, lmr]),
  dependencies: [leg, mcptt, lmr],
)
