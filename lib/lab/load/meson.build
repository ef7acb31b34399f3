load = declare_dependency(
  link_with: static_library(
    'load',
    'corpus.c',
    'crowd.c',
    'latency.c',
    'phone.c',
    'reel.c',
    'tally.c',
    'tester.c',
    'trial.c',
    dependencies: [lab, dpdk],
  ),
  dependencies: lab,
)
