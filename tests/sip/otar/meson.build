otar_rig = declare_dependency(
  link_with: static_library('otar_rig', 'rig.c', dependencies: [lab, test_support]),
  compile_args: '-DSCENARIO="@0@"'.format(meson.current_source_dir() / 'exchange.xml'),
  dependencies: [kms, lab, test_support],
)

foreach name : ['carriers', 'delivery', 'sipp']
  test('sip_otar_' + name, tap,
       args: executable('sip_otar_' + name, name + '.c', dependencies: otar_rig),
       depends: [programs['crossband'], programs['crossbandctl']],
       suite: 'sip', protocol: 'tap', env: call_environment, timeout: 600)
endforeach
