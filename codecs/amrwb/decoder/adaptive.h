/* The adaptive codebook (TS 26.190 clause 5.7), with vectors along one call's time. */
#pragma once

#include "codecs/amrwb/decoder/filters.h"
#include "codecs/amrwb/tables.h"
#include "codecs/dsp/simd.h"

enum { LONG_BLOCK = 32, SHORT_BLOCK = 16 };

/* A block can be made at once if it reads none of its own output. */
enum { LONG_BLOCK_LEAST_LAG = LONG_BLOCK + PITCH_TAPS / 2 - 1 };

/* Where the samples that make sample `place` of the frame begin, for a lag in quarter samples. */
KERNEL const float *pitch_window(const float *ring, int place, int quarters)
{
    return ring + (unsigned)(place - (quarters >> 2) - PITCH_TAPS / 2) % AMRWB_CORE_SAMPLES;
}

/* The vector that starts `offset` samples, less than LANES, after `start`. */
KERNEL vf load_shifted(const float *start, int offset)
{
#if LANES == 16
    /* Nearly every unaligned load of this width would span two cache lines. */
    const vi lanes = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    if (offset > 0)
        return _mm512_permutex2var_ps(vf_load(start), (vinteger)(lanes + offset),
                                      vf_load(start + LANES));
#endif
    return vf_held(vf_load(start + offset));
}

/* The first subframe is worked on in its copy, which follows the last frame's final sample. */
KERNEL float *ring_place(float *ring, int place)
{
    return ring + (place < AMRWB_SUBFRAME ? place + AMRWB_CORE_SAMPLES : place);
}

KERNEL void ring_store(float *ring, int place, const vf *samples, int vectors)
{
    float *first = ring + place;
#pragma GCC unroll 16
    for (int n = 0; n < vectors; n++)
        vf_store(first + n * LANES, samples[n]);
    if (place >= AMRWB_SUBFRAME)
        return;
#pragma GCC unroll 16
    for (int n = 0; n < vectors; n++)
        vf_store(first + AMRWB_CORE_SAMPLES + n * LANES, samples[n]);
}

/* Continues the excitation from `place` for `count` samples. */
KERNEL void repeat_pitch(float *ring, int place, int count, int quarters)
{
    enum { GROUPS = (PITCH_TAPS + LANES - 1) / LANES, CHAINS = LANES / 8 + 1 };
    const float *taps = pitch_taps[quarters & 3], *window = pitch_window(ring, place, quarters);
    const int vectors = count / LANES;
    vf sums[CHAINS][LONG_BLOCK / LANES] = {0};
#pragma GCC unroll 16
    for (int offset = 0; offset < LANES; offset++) {
        /* Taps that are LANES apart share their loads. */
#pragma GCC unroll 8
        for (int tap = offset; tap < offset + GROUPS * LANES; tap += LANES) {
#pragma GCC unroll 8
            for (int n = 0; n < vectors; n++)
                if (tap < PITCH_TAPS)
                    sums[offset % CHAINS][n] +=
                        taps[tap] * load_shifted(window + tap - offset + n * LANES, offset);
        }
    }
#pragma GCC unroll 16
    for (int n = 0; n < (CHAINS - 1) * vectors; n++)
        sums[0][n % vectors] += sums[1 + n / vectors][n % vectors];
    ring_store(ring, place, sums[0], vectors);
}

/* The lanes of the result add up to the one sample that belongs at `place`. */
KERNEL vf repeat_pitch_terms(const float *ring, int place, int quarters)
{
    const float *taps = pitch_taps[quarters & 3], *window = pitch_window(ring, place, quarters);
    vf terms = vf_load(taps) * vf_load(window);
#pragma GCC unroll 8
    for (int n = LANES; n < PITCH_TAPS; n += LANES)
        terms += vf_load(taps + n) * vf_load(window + n);
    return terms;
}
