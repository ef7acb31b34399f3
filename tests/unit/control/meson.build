control_files = declare_dependency(
  link_with: static_library('control_files', 'files.c', dependencies: [test_support, control]),
  dependencies: control,
  compile_args: '-DSOURCE_FOLDER="@0@"'.format(meson.project_source_root()),
)

# Compiled into each program, so that the linker takes it in place of the real scheduler.
echo_scheduler = declare_dependency(sources: files('plane/echo.c'), dependencies: [net_support, plane])
echo_live = declare_dependency(sources: files('plane/echo_live.c'),
                               dependencies: [echo_scheduler, codecs])

unit_tests += {
  'control/api/server': [control_files],
  'control/config/config': [control_files],
  'control/config/gms': [control_files],
  'control/config/host': [control_files],
  'control/daemon/record_file': [control_files],
  'control/gateway/gateway': [control_files],
  'control/loop/timers': [control],
  'control/otar/formats': [control],
  'control/otar/queue': [control],
  'control/plane/commands': [echo_scheduler],
  'control/plane/offline': [echo_scheduler],
  'control/plane/crossing': [echo_live],
  'control/plane/kernel': [echo_live],
  'control/plane/memif': [echo_live],
  'control/session/ports': [control_files],
  'control/store/state': [control_files],
}

benchmark('reload_growth', executable('reload_growth', 'gateway/reload_growth.c',
                                      dependencies: [test_support, control_files]),
          timeout: 300)
