program_specs += {
  'crossband': {
    'sources': files(
      'main.c',
      'mikey.c',
      'transcode.c',
    ),
    'dependencies': [
      audio,
      base,
      control,
      jansson,
      kms,
    ],
  },
}
