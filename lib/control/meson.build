pcap_file = declare_dependency(
  link_with: static_library('pcap_file', 'pcap_file.c', dependencies: [base, libpcap]),
  dependencies: [base, libpcap],
)

identity_csv = declare_dependency(
  link_with: static_library('identity_csv', 'identity_csv.c', dependencies: base),
  dependencies: base,
)

control_connection = declare_dependency(
  link_with: static_library('control_connection', 'connection.c', dependencies: [base, jansson]),
  dependencies: [base, jansson],
)

control_sources = files('descriptors.c', 'listener.c', 'loop.c', 'seal.c', 'timer_heap.c', 'work.c')
subdir('config')
subdir('daemon')
subdir('gateway')
subdir('gms')
subdir('identity')
subdir('session')
subdir('socket')
subdir('state')
control_sources += signal_service_sources
control_dependencies = [
  dependency('libsystemd'),
  identity_csv,
  inih,
  jansson,
  key_import,
  key_table,
  kms,
  microhttpd,
  nettle,
  pcap_file,
  rtp,
  signal,
  sofia_sip,
  sqlite,
  threads,
  worker,
]
control = declare_dependency(
  link_with: static_library('control', control_sources, dependencies: control_dependencies),
  dependencies: control_dependencies,
)
