# In the order of their dependencies.
subdir('datapath')
subdir('proto')
subdir('control')
subdir('lab/kms')
subdir('lab')
subdir('lab/load')
