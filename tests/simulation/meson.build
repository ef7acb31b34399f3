simulation = declare_dependency(
  link_with: static_library(
    'simulation',
    'far_ends.c',
    'history.c',
    'judge.c',
    'operator.c',
    'plan.c',
    'simulation.c',
    'wan.c',
    'words.c',
    offline_daemon_sources,
    dependencies: [lab, dpdk],
  ),
  dependencies: lab,
  link_args: offline_daemon_link_args + ['-Wl,--wrap=secret_random,--wrap=groups_prepare,--wrap=log_line'],
)

test('simulation', executable('crossband-simulation', 'main.c', dependencies: simulation),
     args: ['--seconds', '60'], suite: 'simulation', timeout: 600)

test('simulation_judge', tap,
     args: executable('simulation_judge', 'judge_test.c', dependencies: [simulation, test_support]),
     suite: 'simulation', protocol: 'tap', env: test_environment, timeout: 600)
