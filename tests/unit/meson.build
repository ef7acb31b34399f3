# Each folder adds {'folder/name': [dependencies]}, for the program in folder/name.c.
unit_tests = {}

subdir('base')
subdir('dsp')
subdir('imbe')
subdir('amrwb_decoder')
subdir('amrwb_encoder')
subdir('tetra')
subdir('audio')
subdir('keys')
subdir('mikey')
subdir('kms')
subdir('rtp')
subdir('p25')
subdir('net')
subdir('lmr')
subdir('call')
subdir('floor')
subdir('worker')
subdir('signal')
subdir('control')

foreach path, dependencies : unit_tests
  name = path.underscorify()
  test(name, tap, args: executable(name, path + '.c', dependencies: [test_support, dependencies]),
       suite: 'unit', protocol: 'tap', env: test_environment, timeout: 240)
endforeach
