scalar_sources += files('bit_order.c', 'fields.c', 'gain_predictor.c', 'isf_tables.c', 'reference.c', 'tables.c')
kernel_sources += files('reference_batch.c')

subdir('decoder')
subdir('encoder')
