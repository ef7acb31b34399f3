unit_tests += {'call/board': [call], 'call/playout': [call], 'call/wheel': [call]}
