unit_tests += {'base/text': []}
unit_tests += {'base/endpoint': [], 'base/file': []}
unit_tests += {'base/log_queue': []}
