unit_tests += {'base/text': []}
unit_tests += {'base/endpoint': [], 'base/file': []}
unit_tests += {'base/log_background': [libxml2], 'base/log_queue': []}
