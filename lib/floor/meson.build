floor = declare_dependency(
  link_with: static_library(
    'floor', 'floor.c', 'link.c', 'message.c', 'participant.c', 'queue.c', 'server.c', 'srtcp.c',
    dependencies: [leg, rtp],
  ),
  dependencies: [leg, rtp],
)
