program_specs += {
  'crossband-lab': {
    'sources': files(
      'main.c',
    ),
    'dependencies': [
      base,
    ],
  },
}
