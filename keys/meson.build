subdir('table')
subdir('mikey')
subdir('kms')
subdir('import')
