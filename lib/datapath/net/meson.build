net_sources = files(
  'device.c', 'discovery.c', 'eal.c', 'frame_build.c', 'frame_parse.c', 'kernel.c', 'memif.c',
  'mac.c', 'neighbours.c', 'nic.c', 'port.c',
)
net = declare_dependency(
  link_with: static_library('net', net_sources, dependencies: [counter, dpdk, threads],
                            c_args: '-DALLOW_EXPERIMENTAL_API'), # interrupt handles, in memif.c
  dependencies: [counter, dpdk, threads],
)
