source = meson.project_source_root() / 'app/crossband'

unit_tests += {
  'app/mikey': [mikey_fixture, declare_dependency(sources: source / 'mikey.c')],
  'app/transcode': [speech_support, declare_dependency(sources: source / 'transcode.c')],
}
