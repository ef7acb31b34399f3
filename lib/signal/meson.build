signal_sources = files(
  'sdp/read.c',
  'sdp/write.c',
  'stack/stack.c',
  'stack/tls_folder.c',
)
signal_dependencies = [base, kms, sofia_sip]
signal = declare_dependency(
  link_with: static_library('signal', signal_sources, dependencies: signal_dependencies),
  dependencies: signal_dependencies,
)

# Services of the daemon, which are built with the rest of it.
signal_service_sources = files(
  'relay/commands.c',
  'relay/config.c',
  'relay/formats.c',
  'relay/from_mcptt.c',
  'relay/kmf.c',
  'relay/ledger.c',
  'relay/parties.c',
  'relay/queue.c',
  'relay/sealed.c',
  'relay/service.c',
  'relay/to_mcptt.c',
  'gms/document.c',
  'gms/hiding.c',
  'gms/names.c',
  'gms/notice.c',
  'gms/notifier.c',
  'gms/request.c',
  'gms/signing.c',
  'gms/subscription.c',
  'sip/body.c',
  'sip/config.c',
  'sip/incoming.c',
  'sip/outgoing.c',
  'sip/peer.c',
  'sip/service.c',
)
