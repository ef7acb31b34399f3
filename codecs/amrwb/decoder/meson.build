kernel_sources += files('decoder.c', 'excitation.c', 'parameters.c', 'synthesis.c')
scalar_sources += files('conceal.c', 'noise.c', 'state.c')
