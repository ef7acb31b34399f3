gms_sources = files(
  'group_document.c',
  'names.c',
  'notice.c',
  'notifier.c',
  'request.c',
  'signing.c',
  'subscription.c',
  'xml_encrypt.c',
)
gms = declare_dependency(
  link_with: static_library('gms', gms_sources,
                            dependencies: [key_table, kms, nettle, sip]),
  dependencies: [key_table, kms, nettle, sip],
)
