lab_dependencies = [audio, control, floor, jansson, key_table, leg, libpcap, libsrtp2, lmr, net]
lab = declare_dependency(
  link_with: static_library(
    'lab',
    'capture.c',
    'floor_phone.c',
    'floor_srtcp.c',
    'gateway.c',
    'group.c',
    'issi_radio.c',
    'memif_link.c',
    'p25_voice.c',
    'phone.c',
    'phone_payload.c',
    'phone_srtp.c',
    'process.c',
    'recording.c',
    'scene.c',
    'station.c',
    'voice.c',
    dependencies: [lab_dependencies, dpdk],
  ),
  dependencies: lab_dependencies,
)
