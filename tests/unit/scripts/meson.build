source_folder = declare_dependency(
  compile_args: '-DSOURCE_FOLDER="@0@"'.format(meson.project_source_root()),
)

unit_tests += {'scripts/check_layout': [source_folder], 'scripts/setup': [codecs, source_folder]}
