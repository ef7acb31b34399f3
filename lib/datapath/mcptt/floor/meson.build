floor_sources = files(
  'floor.c',
  'link.c',
  'message.c',
  'participant.c',
  'queue.c',
  'server.c',
)
floor = declare_dependency(
  link_with: static_library('floor', floor_sources,
                            dependencies: [leg, rtp]),
  dependencies: [leg, rtp],
)
