scalar_sources += files('lsp_tables.c', 'tables.c', 'encoder/analysis_tables.c')
kernel_sources += files(
  'decoder.c', 'excitation.c', 'filters.c',
  'encoder/encoder.c', 'encoder/envelope.c', 'encoder/gain_search.c', 'encoder/pitch.c',
  'encoder/pulses.c',
)
