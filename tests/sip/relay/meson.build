relay_rig = declare_dependency(
  link_with: static_library('relay_rig', 'rig.c', dependencies: [lab, test_support]),
  compile_args: '-DSCENARIO="@0@"'.format(meson.current_source_dir() / 'exchange.xml'),
  dependencies: [kms, lab, test_support],
)

foreach name : ['carriers', 'delivery', 'sipp']
  test('sip_relay_' + name, tap,
       args: executable('sip_relay_' + name, name + '.c', dependencies: relay_rig),
       depends: [programs['crossband'], programs['crossbandctl']],
       suite: 'sip', protocol: 'tap', env: call_environment, timeout: 600)
endforeach
