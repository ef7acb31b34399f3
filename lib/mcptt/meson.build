mcptt = declare_dependency(
  link_with: static_library(
    'mcptt', 'keying.c', 'leg.c', 'receiver.c', 'sender.c', 'spurt.c', 'streams.c',
    dependencies: [leg, rtp],
  ),
  dependencies: [leg, rtp],
)
