worker_sources = files(
  'calls.c', 'config.c', 'inlet.c', 'link.c', 'live.c', 'network.c', 'offline.c', 'outlet.c',
  'plane.c', 'poller.c', 'receive.c', 'ring.c', 'telemetry.c', 'transmit.c', 'worker.c',
)
worker = declare_dependency(
  link_with: static_library('worker', worker_sources, dependencies: [net, call, key_table]),
  dependencies: [net, call, key_table],
)
