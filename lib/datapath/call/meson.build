call_sources = files(
  'admission.c',
  'arbiter.c',
  'backlog.c',
  'batcher.c',
  'call.c',
  'events.c',
  'identity.c',
  'pauses.c',
  'playout.c',
  'pool.c',
  'pump.c',
  'scheduler.c',
  'spurt.c',
  'transcoder.c',
  'wheel.c',
)
call = declare_dependency(
  link_with: static_library('call', call_sources,
                            dependencies: [identity, leg, mcptt, lmr]),
  dependencies: [identity, leg, mcptt, lmr],
)
