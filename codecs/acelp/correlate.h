/* Sums of products, one call a lane: FIR filters, correlations and energies. Give lengths as
 * constants, so that the loops unroll and their sliding windows stay in registers. */
#pragma once

#include "codecs/dsp/simd.h"

/* Outputs computed together: enough to hide the latency of a multiply-add. */
enum { ACELP_BLOCK = 8 };

/* `length` is a multiple of 4. */
KERNEL vf acelp_dot(const vf *a, const vf *b, int length)
{
    vf sums[4] = {0};
    for (int n = 0; n < length; n += 4) {
#pragma GCC unroll 4
        for (int k = 0; k < 4; k++)
            sums[k] += a[n + k] * b[n + k];
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

KERNEL void acelp_correlate_block(vf *out, int count, const vf *pattern, int length,
                                  const vf *signal)
{
    vf sums[2 * ACELP_BLOCK] = {0};
    for (int first = 0; first < length; first += 4) {
#pragma GCC unroll 4
        for (int k = 0; k < 4; k++) {
#pragma GCC unroll 16
            for (int n = 0; n < count; n++)
                sums[n] += pattern[first + k] * signal[first + k + n];
        }
    }
#pragma GCC unroll 16
    for (int n = 0; n < count; n++)
        out[n] = sums[n];
}

/* out[n] = the sum of pattern[k] signal[n + k] over k below `length`, a multiple of 4, for n
 * below `count`. With the taps of a filter in reverse as the pattern, this is that filter. */
KERNEL void acelp_correlate(vf *out, int count, const vf *pattern, int length, const vf *signal)
{
    const int last = count < ACELP_BLOCK ? count : ACELP_BLOCK + count % ACELP_BLOCK;
    for (int n = 0; n < count - last; n += ACELP_BLOCK)
        acelp_correlate_block(out + n, ACELP_BLOCK, pattern, length, signal + n);
    acelp_correlate_block(out + count - last, last, pattern, length, signal + count - last);
}

/* out[n] = the sum of taps[|k|] signal[n + k] over |k| below `reach`. `count` is a multiple of
 * `block`, which is at most ACELP_BLOCK. */
KERNEL void acelp_filter_symmetric(vf *out, int count, int block, const vf *taps, int reach,
                                   const vf *signal)
{
    for (int first = 0; first < count; first += block) {
        const vf *centre = signal + first;
        vf sums[ACELP_BLOCK];
#pragma GCC unroll 8
        for (int n = 0; n < block; n++)
            sums[n] = taps[0] * centre[n];
#pragma GCC unroll 32
        for (int k = 1; k < reach; k++) {
#pragma GCC unroll 8
            for (int n = 0; n < block; n++)
                sums[n] += taps[k] * (centre[n - k] + centre[n + k]);
        }
#pragma GCC unroll 8
        for (int n = 0; n < block; n++)
            out[first + n] = sums[n];
    }
}

/* Puts a candidate's number, below 2^bits, into the lowest bits of its score. A plain minimum or
 * maximum over such scores then finds the winner too. */
KERNEL vf acelp_tag(vf score, vi number, int bits)
{
    return (vf)(((vi)score & -(1 << bits)) | number);
}

KERNEL vi acelp_tag_number(vf tagged, int bits)
{
    return (vi)tagged & ((1 << bits) - 1);
}
