/* Finds each call's pitch in the power spectrum of its frame. */
#pragma once

#include "codecs/imbe/fft.h"

struct imbe_pitch {
    vf period; /* in samples */
    vf error;  /* E(P) of TIA-102.BABA-A 5.1: near 0 for a steady voice, near 1 for noise */
};

/* What a call remembers of the frames before. */
struct imbe_track {
    vf period;
    vf trust; /* 0 to 1 */
};

#define imbe_find_pitch ISA_NAME(imbe_find_pitch)
struct imbe_pitch imbe_find_pitch(struct imbe_track *track, const vf power[IMBE_BINS],
                                  union imbe_block *scratch);
