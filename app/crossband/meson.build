program_specs += {
  'crossband': {
    'sources': files(
      'accept.c',
      'gateway.c',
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
