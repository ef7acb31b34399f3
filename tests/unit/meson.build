# The folders mirror the source's. Each adds {'folder/name': [dependencies]}, for the program in folder/name.c.
unit_tests = {}

subdir('base')
subdir('codecs')
subdir('keys')
subdir('datapath')
subdir('proto')
subdir('control')
subdir('app')
subdir('scripts')

foreach path, dependencies : unit_tests
  name = path.underscorify()
  test(name, tap, args: executable(name, path + '.c', dependencies: [test_support, dependencies]),
       suite: 'unit', protocol: 'tap', env: test_environment, timeout: 240)
endforeach
