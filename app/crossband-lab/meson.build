program_specs += {
  'crossband-lab': {
    'sources': files(
      'demo.c',
      'demo_report.c',
      'demo_speech.c',
      'gms.c',
      'interruption.c',
      'keys.c',
      'load.c',
      'load_gateway.c',
      'load_gms.c',
      'load_options.c',
      'load_report.c',
      'main.c',
    ),
    'dependencies': [
      ctl,
      lab,
      load,
    ],
  },
}
