control_sources += files(
  'calls.c',
  'diagnosis.c',
  'gateway.c',
  'groups.c',
  'keyring.c',
  'links.c',
  'renaming.c',
  'replay.c',
)
