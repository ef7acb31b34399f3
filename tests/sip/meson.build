sip_support = declare_dependency(
  link_with: static_library('sip_support', 'support/far.c', 'support/site.c', 'support/wire.c', '../calls/support/offers.c',
                            dependencies: call_support),
  dependencies: call_support,
)

sip_tests = [
  'captured',
  'faults',
  'groups',
  'private',
  'proxy',
  'refusals',
]

foreach name : sip_tests
  test('sip_' + name, tap,
       args: executable('sip_' + name, name + '.c', dependencies: [sip_support, kms, control]),
       depends: [programs['crossband'], programs['crossbandctl']],
       suite: 'sip', protocol: 'tap', env: call_environment, timeout: 600)
endforeach
