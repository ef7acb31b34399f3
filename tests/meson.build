cmocka = dependency('cmocka')

# TAP makes Meson count each cmocka test, and each skip, by itself.
test_environment = {'CMOCKA_MESSAGE_OUTPUT': 'TAP'}

subdir('support')
subdir('unit')
subdir('calls')
