subdir('crossband')
subdir('crossbandctl')
subdir('crossband-lab')
subdir('crossband-bench')
