worker_sources = files(
  'calls.c', 'commands.c', 'config.c', 'dispatch.c', 'inlet.c', 'link.c', 'live.c', 'network.c',
  'offline.c', 'outlet.c', 'plane.c', 'poller.c', 'receive.c', 'ring.c', 'status.c', 'tap.c',
  'telemetry.c', 'transmit.c', 'worker.c',
)
worker = declare_dependency(
  link_with: static_library('worker', worker_sources, dependencies: [net, call, key_table]),
  dependencies: [net, call, key_table],
)
