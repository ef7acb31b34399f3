subdir('decoder')
subdir('encoder')
