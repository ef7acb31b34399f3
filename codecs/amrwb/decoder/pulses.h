/* Decodes the algebraic codebook's indices (TS 26.190 clause 5.8.2).
 *
 * place_N adds N pulses to a range of 2^bits positions of one track, which starts at `range`. It
 * ignores what lies above its own bits of the index. Every index gives valid positions. */
#pragma once

#include "codecs/amrwb/tables.h"
#include "codecs/dsp/simd.h"

KERNEL void add_pulse(float *sample, uint32_t negative)
{
    static const float amplitudes[2] = {1, -1};
    *sample += amplitudes[negative & 1];
}

KERNEL uint32_t position_in(uint32_t index, int bits)
{
    return index & ((1u << bits) - 1);
}

/* The lower or upper half of a range, by the lowest bit of `upper`. */
KERNEL float *half_of(float *range, int bits, uint32_t upper)
{
    return range + (AMRWB_TRACKS << (bits - 1)) * (upper & 1);
}

KERNEL void place_1(float *range, int bits, uint32_t index)
{
    add_pulse(range + AMRWB_TRACKS * position_in(index, bits), index >> bits);
}

/* One sign serves both: falling order means that the second pulse has the other. */
KERNEL void place_2(float *range, int bits, uint32_t index)
{
    const uint32_t first = position_in(index >> bits, bits), second = position_in(index, bits);
    const uint32_t negative = index >> 2 * bits;
    add_pulse(range + AMRWB_TRACKS * first, negative);
    add_pulse(range + AMRWB_TRACKS * second, negative ^ (second < first));
}

/* Of any three pulses, two share a half. This takes 2 * bits bits. */
KERNEL void place_2_in_half(float *range, int bits, uint32_t index)
{
    place_2(half_of(range, bits, index >> (2 * bits - 1)), bits - 1, index);
}

KERNEL void place_3(float *range, int bits, uint32_t index)
{
    place_2_in_half(range, bits, index);
    place_1(range, bits, index >> 2 * bits);
}

static inline void place_4(float *range, int bits, uint32_t index)
{
    const int less = bits - 1;
    float *upper = half_of(range, bits, 1);
    switch (index >> (4 * bits - 2) & 3) { /* how many are in the lower half */
    case 0:
        range = half_of(range, bits, index >> (4 * less + 1));
        place_2_in_half(range, less, index);
        place_2(range, less, index >> 2 * less);
        break;
    case 1:
        place_1(range, less, index >> (3 * less + 1));
        place_3(upper, less, index);
        break;
    case 2:
        place_2(range, less, index >> (2 * less + 1));
        place_2(upper, less, index);
        break;
    default:
        place_3(range, less, index >> (less + 1));
        place_1(upper, less, index);
    }
}

KERNEL void place_5(float *range, int bits, uint32_t index)
{
    place_3(half_of(range, bits, index >> (5 * bits - 1)), bits - 1, index >> (2 * bits + 1));
    place_2(range, bits, index);
}

KERNEL void place_6(float *range, int bits, uint32_t index)
{
    const int less = bits - 1;
    const uint32_t side = index >> (6 * bits - 5), in_emptier = index >> (6 * bits - 4) & 3;
    float *fuller = half_of(range, bits, side), *emptier = half_of(range, bits, ~side);
    if (in_emptier <= 1) {
        place_5(fuller, less, index >> (less + 1));
        place_1(in_emptier ? emptier : fuller, less, index);
    } else if (in_emptier == 2) {
        place_4(fuller, less, index >> (2 * less + 1));
        place_2(emptier, less, index);
    } else {
        place_3(range, less, index >> (3 * less + 1));
        place_3(half_of(range, bits, 1), less, index);
    }
}

static inline void place_track(float *track, int pulses, uint32_t index)
{
    enum { BITS = 4 };
    switch (pulses) {
    case 1:
        place_1(track, BITS, index);
        break;
    case 2:
        place_2(track, BITS, index);
        break;
    case 3:
        place_3(track, BITS, index);
        break;
    case 4:
        place_4(track, BITS, index);
        break;
    case 5:
        place_5(track, BITS, index);
        break;
    default:
        place_6(track, BITS, index);
    }
}

/* Adds one lane's pulses to a subframe. */
KERNEL void place_pulses(float *subframe, int mode, const vu indices[AMRWB_TRACKS], int lane)
{
    if (mode == AMRWB_12K65) { /* the usual mode skips the dispatch */
#pragma GCC unroll 4
        for (int track = 0; track < AMRWB_TRACKS; track++)
            place_2(subframe + track, 4, indices[track][lane]);
    } else if (mode == AMRWB_6K60) { /* two tracks of 32 positions */
        for (int track = 0; track < 2; track++)
            add_pulse(subframe + track + 2 * position_in(indices[track][lane], 5),
                      indices[track][lane] >> 5);
    } else {
        for (int track = 0; track < AMRWB_TRACKS; track++)
            place_track(subframe + track, amrwb_modes[mode].pulses[track], indices[track][lane]);
    }
}
