control_sources += files(
  'commands.c',
  'revocations.c',
)
subdir('gms')
subdir('kms')
