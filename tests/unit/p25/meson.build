unit_tests += {'p25/cipher': [lmr], 'p25/reed_solomon': [lmr]}
