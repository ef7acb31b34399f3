worker_sources = files(
  'commands.c',
  'main_loop.c',
  'neighbour.c',
  'network.c',
  'plane_config.c',
  'port_rx.c',
  'port_tx.c',
  'receive.c',
  'ring.c',
  'transmit.c',
  'worker.c',
)
# It does not name `call`, so that a test can bring its own scheduler.
worker = declare_dependency(
  link_with: static_library('worker', worker_sources, dependencies: [net, key_table]),
  dependencies: [net, key_table],
)
