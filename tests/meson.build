# For the programs that run the whole daemon in their own process.
offline_daemon_sources = files('support/offline_daemon.c')
offline_daemon_link_args = ['-Wl,--wrap=plane_start,--wrap=plane_descriptor,--wrap=loop_run']

subdir('fuzz')
if get_option('fuzz')
  subdir_done()
endif

# The demo builds without cmocka. scripts/test installs it.
cmocka = dependency('cmocka', required: false)
if not cmocka.found()
  subdir_done()
endif

# TAP makes Meson count each cmocka test, and each skip, by itself.
test_environment = {'CMOCKA_MESSAGE_OUTPUT': 'TAP'}
tap = find_program('support/tap')

subdir('support')
subdir('unit')
subdir('calls')
subdir('sip')
subdir('simulation')
