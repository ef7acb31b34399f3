scalar_sources += files('silence.c')
