program_specs += {
  'crossband-bench': {
    'sources': files(
      'main.c',
      'profile.c',
      'report.c',
      'workload.c',
      'yardstick.c',
    ),
    'dependencies': [
      load,
      declare_dependency(link_args: '-Wl,--wrap=codec_select'), # for profile.c
    ],
  },
}
