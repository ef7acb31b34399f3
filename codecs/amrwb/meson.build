scalar_sources += files('bit_order.c', 'isf_tables.c', 'tables.c')

subdir('decoder')
subdir('encoder')
