program_specs += {
  'crossband-lab': {
    'sources': files(
      'demo.c',
      'demo_report.c',
      'demo_speech.c',
      'interruption.c',
      'load.c',
      'load_gateway.c',
      'load_options.c',
      'load_report.c',
      'gms.c',
      'main.c',
    ),
    'dependencies': [
      lab,
      load,
    ],
  },
}
