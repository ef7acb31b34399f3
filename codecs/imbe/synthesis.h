/* From a frame's model to samples, one call a lane. */
#pragma once

#include "codecs/imbe/envelope.h"

struct imbe_model {
    vf period;    /* in samples */
    vi harmonics; /* 0 in a spare lane */
    int most_harmonics;
    vu phase; /* of the fundamental at the frame's centre; a turn is 2^32 */
    vu seed;  /* of this frame's noise */
    vf amplitudes[IMBE_ROW];
    vmask voiced[IMBE_MAX_HARMONICS];
};

/* Each call's frame is centred at the end of its `pcm`. Its second half waits in `overlap`. */
#define imbe_synthesise ISA_NAME(imbe_synthesise)
void imbe_synthesise(float *const pcm[], float *const overlap[], const struct imbe_model *model,
                     unsigned count);
