call_support = declare_dependency(
  link_with: static_library(
    'call_support',
    'support/managed.c',
    'support/offers.c',
    'support/packets.c',
    'support/rig.c',
    'support/small_disk.c',
    'support/utterance.c',
    'support/veth.c',
    dependencies: [lab, speech_support],
  ),
  dependencies: [kms, lab, load, speech_support],
)

# The tests find the programs on PATH.
call_environment = environment(test_environment)
call_environment.prepend('PATH', meson.project_build_root())
call_environment.set('CROSSBAND_SOURCE', meson.project_source_root())

call_tests = [
  'answers',
  'bad_packets',
  'captures',
  'control_thread',
  'demo',
  'dissected',
  'duplex',
  'equipment',
  'failover',
  'floor',
  'formats',
  'identities',
  'gms',
  'gms_faults',
  'gms_peers',
  'gms_state',
  'impaired',
  'kernel',
  'links',
  'live',
  'load',
  'operations',
  'passthrough',
  'paused',
  'private',
  'quality',
  'radios',
  'records',
  'reloads',
  'rules',
  'sdp',
  'sdp_refusals',
  'secrets',
  'shipped',
  'stalls',
  'takeover',
]

foreach name : call_tests
  test('calls_' + name, tap,
       args: executable('calls_' + name, name + '.c', dependencies: call_support,
                        c_args: '-DSIPP_SCENARIOS="@0@"'.format(meson.current_source_dir() / 'sipp')),
       depends: [programs['crossband'], programs['crossbandctl'], programs['crossband-lab'],
                 programs['crossband-bench']],
       suite: 'calls', protocol: 'tap', env: call_environment, timeout: 600)
endforeach
