/* Sums of products, one call a lane: FIR filters, correlations and energies. Give lengths as
 * constants, so that the loops unroll and their sliding windows stay in registers. */
#pragma once

#include "codecs/dsp/simd.h"

/* Outputs computed together: enough to hide the latency of a multiply-add. */
enum { ACELP_BLOCK = 8, ACELP_LARGEST_BLOCK = 11 };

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

/* Hides where a pointer came from. Otherwise the compiler carries loaded values from one turn of a
 * loop to the next, runs out of registers, and spills. */
KERNEL const vf *acelp_opaque(const vf *pointer)
{
    __asm__("" : "+r"(pointer));
    return pointer;
}

/* Adds four terms to each sum. Only these, the sums and one sample are live: 16 registers do. */
KERNEL void acelp_accumulate(vf *sums, int count, const vf *pattern, const vf *signal)
{
    signal = acelp_opaque(signal);
    const vf terms[4] = {pattern[0], pattern[1], pattern[2], pattern[3]};
#pragma GCC unroll 20
    for (int source = 0; source < count + 3; source++) {
        const vf sample = vf_held(signal[source]);
#pragma GCC unroll 4
        for (int k = 0; k < 4; k++)
            if (source >= k && source - k < count)
                sums[source - k] += terms[k] * sample;
    }
}

KERNEL void acelp_correlate_block(vf *out, int count, const vf *pattern, int length,
                                  const vf *signal)
{
    vf sums[ACELP_LARGEST_BLOCK] = {0};
    for (int first = 0; first < length; first += 4)
        acelp_accumulate(sums, count, pattern + first, signal + first);
#pragma GCC unroll 16
    for (int n = 0; n < count; n++)
        out[n] = sums[n];
}

/* out[n] = the sum of pattern[k] signal[n + k] over k below `length`, a multiple of 4, for n
 * below `count`. With the taps of a filter in reverse as the pattern, this is that filter. */
KERNEL void acelp_correlate(vf *out, int count, const vf *pattern, int length, const vf *signal)
{
    const int rest = count % ACELP_BLOCK;
    const bool joins_block = count > ACELP_BLOCK && ACELP_BLOCK + rest <= ACELP_LARGEST_BLOCK;
    const int last = rest > 0 && joins_block ? ACELP_BLOCK + rest : rest;
    for (int n = 0; n < count - last; n += ACELP_BLOCK)
        acelp_correlate_block(out + n, ACELP_BLOCK, pattern, length, signal + n);
    if (last > 0)
        acelp_correlate_block(out + count - last, last, pattern, length, signal + count - last);
}

/* out[n] = the energy of the `length` samples from signal[n], for n below `count`. */
KERNEL void acelp_sliding_energy(vf *out, int count, const vf *signal, int length)
{
    vf energy = out[0] = acelp_dot(signal, signal, length);
    for (int n = 1; n < count; n++) {
        const vf entering = signal[n - 1 + length], leaving = signal[n - 1];
        energy += entering * entering - leaving * leaving;
        out[n] = vf_abs(energy); /* rounding can take it below zero after a loud sample */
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
