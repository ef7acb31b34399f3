kernel_sources += files(
  'adaptive.c', 'encoder.c', 'envelope.c', 'gains.c', 'guard.c', 'input.c', 'isf_quantiser.c',
  'lag.c', 'open_loop.c', 'packing.c', 'pulses.c', 'weighting.c',
)
scalar_sources += files('pulse_index.c')
