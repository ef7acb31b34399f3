worker_sources = files(
  'calls.c', 'commands.c', 'config.c', 'dispatch.c', 'inlet.c', 'link.c', 'live.c', 'network.c',
  'offline.c', 'outlet.c', 'plane.c', 'poller.c', 'receive.c', 'ring.c', 'status.c', 'tap.c',
  'telemetry.c', 'transmit.c', 'worker.c',
)
# For a program that brings its own board, and so has no need to build the codecs.
worker_alone = declare_dependency(
  link_with: static_library('worker', worker_sources, dependencies: [net, key_table]),
  dependencies: [net, key_table],
)
worker = declare_dependency(dependencies: [worker_alone, call])
