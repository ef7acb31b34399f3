floor_stage = declare_dependency(
  link_with: static_library('floor_stage', 'stage.c', 'script.c', '../../calls/support/utterance.c',
                            dependencies: [call, lab, speech_support]),
  dependencies: [call, lab, speech_support],
)

unit_tests += {
  'floor/contention': [floor_stage],
  'floor/message': [floor_stage],
  'floor/participant': [floor_stage],
  'floor/protection': [floor_stage],
  'floor/server': [floor_stage],
}
