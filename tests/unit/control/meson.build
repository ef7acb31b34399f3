control_files = declare_dependency(
  link_with: static_library('control_files', 'files.c', dependencies: [test_support, control]),
  dependencies: control,
  compile_args: '-DSOURCE_FOLDER="@0@"'.format(meson.project_source_root()),
)

unit_tests += {
  'control/config': [control_files],
  'control/gateway': [control_files],
  'control/gms_config': [control_files],
  'control/host': [control_files],
  'control/ports': [control_files],
  'control/record_file': [control_files],
  'control/server': [control_files],
  'control/state': [control_files],
  'control/timers': [control],
}

benchmark('reload_growth', executable('reload_growth', 'reload_growth.c',
                                      dependencies: [test_support, control_files]),
          timeout: 300)
