srtp_oracle = declare_dependency(
  link_with: static_library('srtp_oracle', 'rtp/oracle.c',
                            dependencies: [test_support, libsrtp2]),
  dependencies: [libsrtp2],
)
test_phone = declare_dependency(
  link_with: static_library('test_phone', 'mcptt/phone.c',
                            dependencies: [test_support, leg_bench, srtp_oracle, mcptt]),
  dependencies: [leg_bench, srtp_oracle, mcptt],
)
floor_stage = declare_dependency(
  link_with: static_library('floor_stage', 'mcptt/floor/stage.c', 'mcptt/floor/script.c',
                            '../../calls/support/utterance.c',
                            dependencies: [call, lab, speech_support]),
  dependencies: [call, lab, speech_support],
)
lmr_bench = declare_dependency(
  link_with: static_library('lmr_bench', 'lmr/lmr_bench.c', 'lmr/air.c',
                            dependencies: [test_support, leg_bench, lmr]),
  dependencies: [leg_bench, lmr],
)
net_support = declare_dependency(
  link_with: static_library('net_support', 'net/support.c',
                            dependencies: [test_support, net]),
  dependencies: [net],
)
puppets = declare_dependency(
  link_with: static_library('puppets', 'call/puppet.c',
                            dependencies: [test_support, call]),
  dependencies: [call],
)

unit_tests += {
  'datapath/call/denormals': [puppets, speech_support],
  'datapath/call/holding': [puppets],
    'datapath/call/links': [puppets],
  'datapath/call/scheduler': [puppets],
  'datapath/call/talk_limit': [puppets],
  'datapath/call/pauses': [call],
  'datapath/call/playout': [call],
  'datapath/call/pool': [call],
  'datapath/call/wheel': [call],
  'datapath/lmr/addressee': [lmr_bench],
  'datapath/lmr/dfsi': [lmr_bench],
  'datapath/lmr/dfsi_streams': [lmr_bench],
  'datapath/lmr/end_to_end': [lmr_bench],
  'datapath/lmr/issi_fan': [lmr_bench],
  'datapath/lmr/issi_ptt': [lmr_bench],
  'datapath/lmr/issi_vectors': [lmr_bench],
  'datapath/lmr/issi_voice': [lmr_bench],
  'datapath/lmr/p25/cipher': [lmr],
  'datapath/lmr/p25/reed_solomon': [lmr],
  'datapath/lmr/tetra': [lmr_bench, srtp_oracle],
  'datapath/lmr/wrong_key': [lmr_bench, speech_support],
  'datapath/mcptt/floor/contention': [floor_stage],
  'datapath/mcptt/floor/message': [floor_stage],
  'datapath/mcptt/floor/participant': [floor_stage],
  'datapath/mcptt/floor/protection': [floor_stage],
  'datapath/mcptt/floor/server': [floor_stage],
  'datapath/mcptt/receive': [test_phone],
  'datapath/mcptt/send': [test_phone],
  'datapath/mcptt/spurt': [test_phone],
  'datapath/net/discovery': [net_support],
  'datapath/net/frame': [net_support],
  'datapath/net/neighbours': [net_support],
  'datapath/net/port': [net_support],
  'datapath/net/dissected': [net_support, libpcap],
  'datapath/rtp/formats': [rtp],
  'datapath/mcptt/srtp': [test_phone],
}
