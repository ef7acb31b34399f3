sip_support = declare_dependency(
  link_with: static_library('sip_support', 'support/far.c', 'support/site.c', 'support/raw_peer.c',
                            dependencies: call_support),
  dependencies: call_support,
)

sip_programs = []
foreach name : ['captured', 'faults', 'groups', 'home', 'private', 'proxy', 'refusals', 'roles']
  sip_programs += executable('sip_' + name, name + '.c', dependencies: [sip_support, sdp, sip])
endforeach

test('sip_calls', tap, args: [files('support/together'), sip_programs],
     depends: [programs['crossband'], programs['crossbandctl']],
     suite: 'sip', protocol: 'tap', env: call_environment, timeout: 600)

subdir('otar')
