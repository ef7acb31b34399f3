/* The adaptive codebook (TS 26.190 clause 5.7), with vectors along one call's time. */
#pragma once

#include "codecs/amrwb/decoder/filters.h"
#include "codecs/dsp/simd.h"

enum { LONG_BLOCK = 32, SHORT_BLOCK = 16 };

/* A block can be made at once if it reads none of its own output. */
enum { LONG_BLOCK_LEAST_LAG = LONG_BLOCK + PITCH_TAPS / 2 - 1 };

KERNEL const float *pitch_window(const float *out, int quarters)
{
    return out - (quarters >> 2) - PITCH_TAPS / 2;
}

/* Continues the signal before `out` for `count` samples, from a lag in quarter samples. */
KERNEL void repeat_pitch(float *out, int count, int quarters)
{
    enum { GROUPS = (PITCH_TAPS + LANES - 1) / LANES };
    const float *taps = pitch_taps[quarters & 3], *window = pitch_window(out, quarters);
    const int vectors = count / LANES;
    vf sums[2][LONG_BLOCK / LANES] = {0};
#pragma GCC unroll 16
    for (int offset = 0; offset < LANES; offset++) {
        /* Taps that are LANES apart share their unaligned loads. */
#pragma GCC unroll 16
        for (int source = 0; source < vectors + GROUPS - 1; source++) {
            const vf samples = vf_load(window + offset + source * LANES);
#pragma GCC unroll 8
            for (int group = 0; group < GROUPS; group++)
                if (source >= group && source - group < vectors &&
                    offset + group * LANES < PITCH_TAPS)
                    sums[offset & 1][source - group] += taps[offset + group * LANES] * samples;
        }
    }
#pragma GCC unroll 8
    for (int n = 0; n < vectors; n++)
        vf_store(out + n * LANES, sums[0][n] + sums[1][n]);
}

/* The lanes of the result add up to the one sample that belongs at `out`. */
KERNEL vf repeat_pitch_terms(const float *out, int quarters)
{
    const float *taps = pitch_taps[quarters & 3], *window = pitch_window(out, quarters);
    vf terms = vf_load(taps) * vf_load(window);
#pragma GCC unroll 8
    for (int n = LANES; n < PITCH_ROW; n += LANES)
        terms += vf_load(taps + n) * vf_load(window + n);
    return terms;
}
