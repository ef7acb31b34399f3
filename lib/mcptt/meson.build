mcptt = declare_dependency(
  link_with: static_library(
    'mcptt', 'floored.c', 'keying.c', 'leg.c', 'receiver.c', 'sender.c', 'spurt.c',
    'streams.c',
    dependencies: [floor, leg, rtp],
  ),
  dependencies: [floor, leg, rtp],
)
