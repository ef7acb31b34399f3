scalar_sources += files('silence.c', 'tables.c', 'windows.c')
kernel_sources += files(
  'analysis.c', 'decoder.c', 'encoder.c', 'envelope.c', 'fft.c', 'pitch.c', 'synthesis.c',
)
