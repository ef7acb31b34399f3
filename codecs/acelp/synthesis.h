/* From spectral pairs to a predictor A(z), and filtering by 1/A(z), one call a lane. A(z) is
 * a[0..order] with a[0] = 1. Give the order as an even constant, so that the loops unroll. */
#pragma once

#include "codecs/dsp/simd.h"

enum { ACELP_MAX_ORDER = 16, ACELP_SYNTHESIS_BLOCK = 8 };

/* f[0..count], the first half of the symmetric product of 1 - 2 q z^-1 + z^-2 over every second
 * cosine q. */
KERNEL void acelp_expand_roots(vf *f, const vf *cosines, int count)
{
    /* Neighbouring roots, taken in turn, would make large coefficients that cancel only later. */
    static const int scattered[] = {4, 2, 6, 1, 5, 3, 7};
    f[0] = vf_splat(1);
    f[1] = -2.0f * cosines[0];
    int taken = 1;
#pragma GCC unroll 8
    for (int n = 0; n < ACELP_MAX_ORDER / 2 - 1; n++) {
        if (scattered[n] >= count)
            continue;
        const vf middle = -2.0f * cosines[2 * scattered[n]];
        taken++;
        f[taken] = f[taken - 2];
#pragma GCC unroll 8
        for (int k = ACELP_MAX_ORDER / 2; k >= 2; k--)
            if (k <= taken)
                f[k] = (f[k] + f[k - 2]) + middle * f[k - 1];
        f[1] += middle;
    }
}

/* Immittance spectral pairs: order - 1 cosines, then a[order] (TS 26.190 clause 5.2.4). */
KERNEL void acelp_isp_to_lpc(vf *a, int order, const vf *isp)
{
    const int half = order / 2;
    vf sum[ACELP_MAX_ORDER / 2 + 1], difference[ACELP_MAX_ORDER / 2];
    acelp_expand_roots(sum, isp, half);
    acelp_expand_roots(difference, isp + 1, half - 1);
    const vf sum_weight = 0.5f + 0.5f * isp[order - 1], difference_weight = 1.0f - sum_weight;
#pragma GCC unroll 8
    for (int i = 1; i < half; i++) {
        const vf odd =
            difference_weight * (i >= 2 ? difference[i] - difference[i - 2] : difference[i]);
        a[i] = sum_weight * sum[i] + odd;
        a[order - i] = sum_weight * sum[i] - odd;
    }
    a[0] = vf_splat(1);
    a[half] = sum_weight * sum[half];
    a[order] = isp[order - 1];
}

/* Line spectral pairs: `order` falling cosines (EN 300 395-2 clause 4.2.2.2). */
KERNEL void acelp_lsp_to_lpc(vf *a, int order, const vf *lsp)
{
    vf sum[ACELP_MAX_ORDER / 2 + 1], difference[ACELP_MAX_ORDER / 2 + 1];
    acelp_expand_roots(sum, lsp, order / 2);
    acelp_expand_roots(difference, lsp + 1, order / 2);
    a[0] = vf_splat(1);
#pragma GCC unroll 8
    for (int i = 1; i <= order / 2; i++) {
        const vf even = 0.5f * (sum[i] + sum[i - 1]), odd = difference[i] - difference[i - 1];
        a[i] = even + 0.5f * odd;
        a[order + 1 - i] = even - 0.5f * odd;
    }
}

/* What stays in registers. AVX-512 has twice as many. */
enum { ACELP_HELD_TAPS = LANES == 16 ? 17 : 4 };
struct acelp_synthesis {
    vf sums[ACELP_SYNTHESIS_BLOCK], held[ACELP_HELD_TAPS];
};

/* ACELP_SYNTHESIS_BLOCK steps of the filter. Each finishes one sample, starts the one a block
 * later, and takes a little from every sample in between, so that no long chain of multiply-adds
 * forms. `finishing` and `starting` are false for the blocks before and at the end of the signal.
 */
KERNEL void acelp_synthesis_steps(struct acelp_synthesis *filter, vf *out, const vf *in,
                                  const vf *a, int order, bool finishing, bool starting)
{
    enum { BLOCK = ACELP_SYNTHESIS_BLOCK };
    vf *sums = filter->sums;
#pragma GCC unroll 8
    for (int n = 0; n < BLOCK; n++) {
        /* Hiding the pointers stops GCC from hoisting loads, and spilling sums to make room. */
        __asm__ volatile("" : "+r"(out), "+r"(a));
        if (finishing)
            out[n] = sums[n];
        if (starting)
            sums[n] = in[n];
#pragma GCC unroll 4
        for (int back = (order - 1) / BLOCK * BLOCK; back >= 0; back -= BLOCK) {
            const int first = finishing ? 1 : BLOCK - n, last = starting ? BLOCK : BLOCK - 1 - n;
            if (first > last || back + first > order)
                continue;
            const vf sample = vf_held(out[n - back]);
#pragma GCC unroll 8
            for (int k = back + 1; k <= back + BLOCK; k++)
                if (k >= back + first && k <= back + last && k <= order)
                    sums[(n + k) % BLOCK] -=
                        (k <= ACELP_HELD_TAPS ? filter->held[k - 1] : a[k]) * sample;
        }
    }
}

/* Filters `count` samples, a multiple of ACELP_SYNTHESIS_BLOCK, by 1/A(z) of an even or odd order.
 * The filter's memory is the `order` samples before out[0]. `in` may be `out`. */
KERNEL void acelp_synthesise(vf *out, const vf *in, int count, const vf *a, int order)
{
    enum { BLOCK = ACELP_SYNTHESIS_BLOCK };
    struct acelp_synthesis filter;
#pragma GCC unroll 32
    for (int k = 0; k < ACELP_HELD_TAPS; k++)
        filter.held[k] = k < order ? a[k + 1] : vf_splat(0);
    acelp_synthesis_steps(&filter, out - BLOCK, in, a, order, false, true);
    for (int first = 0; first < count - BLOCK; first += BLOCK)
        acelp_synthesis_steps(&filter, out + first, in + first + BLOCK, a, order, true, true);
    acelp_synthesis_steps(&filter, out + count - BLOCK, in, a, order, true, false);
}
