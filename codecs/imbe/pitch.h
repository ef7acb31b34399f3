/* Finds each call's pitch in the power spectrum of its frame. */
#pragma once

#include "codecs/imbe/fft.h"

enum { IMBE_PITCH_ZONES = 16 };

/* For each zone of periods: by how much the best path through past frames that ends there falls
 * short of the best of all. All zeros at reset. */
struct imbe_track {
    vf shortfall[IMBE_PITCH_ZONES];
};

struct imbe_pitch {
    vf period;      /* in samples, 19.5 to 123 */
    vf periodicity; /* 1 - E(P) of TIA-102.BABA-A 5.1: near 1 for a steady voice, 0 for noise */
};

#define imbe_find_pitch ISA_NAME(imbe_find_pitch)
struct imbe_pitch imbe_find_pitch(struct imbe_track *track, const vf power[IMBE_PITCH_BINS],
                                  union imbe_block *scratch);
