fuzz_sources = files(
  'calls.c', 'codecs.c', 'daemon.c', 'files.c', 'gms.c', 'main.c', 'offline.c', 'packets.c',
  'requests.c', 'security.c', 'signalling.c', 'sip.c',
)
fuzz_dependencies = [lab, declare_dependency(compile_args: '-Wno-missing-field-initializers')]

if get_option('fuzz')
  executable(
    'crossband-fuzz', fuzz_sources, offline_daemon_sources,
    dependencies: fuzz_dependencies,
    link_args: offline_daemon_link_args + [
      '-fsanitize=fuzzer',
      '-Wl,--wrap=codec_select', # for codecs.c
      # For sip.c.
      '-Wl,--wrap=nta_agent_add_tport,--wrap=nta_leg_tcreate,--wrap=nta_leg_destroy',
      '-Wl,--wrap=nta_outgoing_tcreate,--wrap=nta_outgoing_status,--wrap=nta_outgoing_cancel',
      '-Wl,--wrap=nta_outgoing_destroy,--wrap=nta_incoming_treply',
      
    ],
  )
else
  # Never built: it tells clang-tidy and editors how the files are compiled.
  static_library('fuzz', fuzz_sources, dependencies: fuzz_dependencies, build_by_default: false)
endif
