control_sources += files(
  'calls.c',
  'diagnosis.c',
  'gateway.c',
  'groups.c',
  'keyring.c',
  'replay.c',
)
