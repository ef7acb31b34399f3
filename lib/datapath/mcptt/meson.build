mcptt_sources = files(
  'keying.c',
  'leg.c',
  'leg_floor.c',
  'receiver.c',
  'sender.c',
  'spurt.c',
  'streams.c',
)
mcptt = declare_dependency(
  link_with: static_library('mcptt', mcptt_sources,
                            dependencies: [floor, leg, rtp]),
  dependencies: [floor, leg, rtp],
)
