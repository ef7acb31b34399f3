program_specs += {
  'crossband-lab': {
    'sources': files(
      'demo.c',
      'demo_report.c',
      'demo_speech.c',
      'main.c',
    ),
    'dependencies': [
      lab,
    ],
  },
}
