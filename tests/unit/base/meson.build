unit_tests += {'base/text': []}
