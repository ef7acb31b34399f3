program_specs += {
  'crossband': {
    'sources': files(
      'main.c',
    ),
    'dependencies': [
      base,
      control,
    ],
  },
}
