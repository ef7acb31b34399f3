/* Predictive transform coding of the harmonics' log amplitudes (TIA-102.BABA-A 6.3 and 6.4).
 * Its tables and block lengths differ from call to call, so here a vector runs along one call. */
#pragma once

#include "codecs/imbe/frame.h"

enum { IMBE_ROW = 64 }; /* IMBE_MAX_HARMONICS in whole vectors */

/* The last frame as decoded, before enhancement. All zeros is the state at reset. */
struct imbe_envelope {
    int harmonics;
    float levels[1 + IMBE_ROW]; /* log2 of the amplitudes, by harmonic; the 0th is always 0 */
};

/* Moves each envelope on to the frame that its codes describe. */
#define imbe_decode_envelopes ISA_NAME(imbe_decode_envelopes)
void imbe_decode_envelopes(struct imbe_envelope *const envelopes[], const struct imbe_codes codes[],
                           unsigned count);

/* Chooses `gain` and `slots` for the levels in `targets`, given `harmonics`. Then moves each
 * envelope on as the far decoder will. */
#define imbe_encode_envelopes ISA_NAME(imbe_encode_envelopes)
void imbe_encode_envelopes(struct imbe_envelope *const envelopes[], struct imbe_codes codes[],
                           const float (*targets)[IMBE_ROW], unsigned count);
