load = declare_dependency(
  link_with: static_library(
    'load',
    'corpus.c',
    'frame_buffer.c',
    'latency.c',
    'phone.c',
    'tally.c',
    'tester.c',
    'traffic_generator.c',
    'trial.c',
    dependencies: [lab, dpdk],
  ),
  dependencies: lab,
)
