program_specs += {
  'crossband': {
    'sources': files(
      'main.c',
      'transcode.c',
    ),
    'dependencies': [
      audio,
      base,
      control,
    ],
  },
}
