plane_sources = files(
  'dispatch.c',
  'live.c',
  'offline.c',
  'placement.c',
  'plane.c',
  'status.c',
  'tap.c',
  'telemetry.c',
)
plane = declare_dependency(
  link_with: static_library('plane', plane_sources, dependencies: worker),
  dependencies: worker,
)
