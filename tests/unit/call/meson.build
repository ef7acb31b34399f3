unit_tests += {'call/board': [call], 'call/playout': [call], 'call/pool': [call], 'call/wheel': [call]}
