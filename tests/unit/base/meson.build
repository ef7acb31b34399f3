unit_tests += {'base/text': []}
unit_tests += {'base/endpoint': [], 'base/file': []}
