# In the order of their dependencies.
subdir('audio')
subdir('files')
subdir('ctl')
subdir('sdp')
subdir('sip')
subdir('gms')
