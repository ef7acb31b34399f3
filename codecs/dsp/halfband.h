/* Resamples between 8 and 16 kHz, a call a lane. The filter is an equiripple half-band of 63
 * taps: flat to 3550 Hz, and 60 dB down from 4450 Hz. */
#pragma once

#include "codecs/dsp/simd.h"

enum {
    HALFBAND_SIDE = 16,         /* nonzero taps on each side of the centre */
    HALFBAND_UP_HISTORY = 32,   /* input samples that must precede in[0] */
    HALFBAND_DOWN_HISTORY = 64, /* likewise */
    HALFBAND_UP_DELAY = 32,     /* samples at 16 kHz */
    HALFBAND_DOWN_DELAY = 30,
};

/* Half the value midway between before[0] and before[step]. */
KERNEL vf halfband_midpoint(const vf *before, int step)
{
    static const float taps[HALFBAND_SIDE] = {0.31756048f, -0.10386991f, 0.05999972f, -0.04046310f,
                                              0.02912615f, -0.02159733f, 0.01620468f, -0.01216295f,
                                              0.00906385f, -0.00665825f, 0.00479502f, -0.00335867f,
                                              0.00227256f, -0.00146387f, 0.00088491f, -0.00064191f};
    vf sum = {0};
#pragma GCC unroll 16
    for (int k = 0; k < HALFBAND_SIDE; k++)
        sum += taps[k] * (before[-k * step] + before[(k + 1) * step]);
    return sum;
}

/* Makes 2 * count samples from `count`. */
KERNEL void halfband_up(vf *out, const vf *in, int count)
{
    for (int n = 0; n < count; n++) {
        const vf *centre = in + n - HALFBAND_UP_DELAY / 2;
        out[2 * n] = *centre;
        out[2 * n + 1] = 2 * halfband_midpoint(centre, 1);
    }
}

/* Makes `count` samples from 2 * count. */
KERNEL void halfband_down(vf *out, const vf *in, int count)
{
    for (int n = 0; n < count; n++) {
        const vf *centre = in + 2 * n - HALFBAND_DOWN_DELAY;
        out[n] = 0.5f * *centre + halfband_midpoint(centre - 1, 2);
    }
}
