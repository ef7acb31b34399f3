subdir('plane')

control_sources = []
subdir('api')
subdir('b2bua')
subdir('config')
subdir('daemon')
subdir('gateway')
subdir('identity')
subdir('keys')
subdir('loop')
subdir('otar')
subdir('session')
subdir('sip')
subdir('store')

control_dependencies = [
  call,
  dependency('libsystemd'),
  file_formats,
  gms,
  inih,
  jansson,
  key_import,
  key_table,
  kms,
  microhttpd,
  nettle,
  plane,
  rtp,
  sdp,
  sip,
  sqlite,
  threads,
]
control = declare_dependency(
  link_with: static_library('control', control_sources, dependencies: control_dependencies),
  dependencies: control_dependencies,
)
