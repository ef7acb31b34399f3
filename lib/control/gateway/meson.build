control_sources += files(
  'calls.c',
  'diagnosis.c',
  'gateway.c',
  'groups.c',
  'keyring.c',
  'renaming.c',
  'replay.c',
)
