lmr_sources = files(
  'lmr.c',
  'p25/cipher.c',
  'p25/receiver.c',
  'p25/reed_solomon.c',
  'p25/relay.c',
  'p25/sender.c',
  'p25/voice_block.c',
  'issi/fan.c',
  'issi/inbound.c',
  'issi/link.c',
  'issi/outbound.c',
  'issi/packet.c',
  'dfsi/control.c',
  'dfsi/inbound.c',
  'dfsi/leg.c',
  'dfsi/outbound.c',
  'dfsi/packet.c',
  'tetra/leg.c',
  'tetra/link.c',
  'tetra/payload.c',
)

lmr = declare_dependency(
  link_with: static_library('lmr', lmr_sources, dependencies: [leg, rtp, wolfssl]),
  dependencies: [leg, rtp, wolfssl],
)
