puppets = declare_dependency(
  link_with: static_library('puppets', 'puppet.c', dependencies: [call, test_support]),
  dependencies: call,
)

unit_tests += {
  'call/board': [puppets],
  'call/denormals': [puppets, speech_support],
  'call/holding': [puppets],
  'call/pauses': [call],
  'call/playout': [call],
  'call/pool': [call],
  'call/talk_limit': [puppets],
  'call/wheel': [call],
}
