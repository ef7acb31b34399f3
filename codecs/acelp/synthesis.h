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

/* Filters `count` samples, a multiple of ACELP_SYNTHESIS_BLOCK, by 1/A(z). The filter's memory is
 * the `order` samples before out[0]. `in` may be `out`. */
KERNEL void acelp_synthesise(vf *out, const vf *in, int count, const vf *a, int order)
{
    for (int first = 0; first < count; first += ACELP_SYNTHESIS_BLOCK) {
        vf sums[ACELP_SYNTHESIS_BLOCK];
#pragma GCC unroll 8
        for (int n = 0; n < ACELP_SYNTHESIS_BLOCK; n++)
            sums[n] = in[first + n];
            /* Oldest sample first, so that only one multiply-add waits for each new output. */
#pragma GCC unroll 24
        for (int source = -order; source < ACELP_SYNTHESIS_BLOCK; source++) {
            if (source >= 0)
                out[first + source] = sums[source];
            const vf sample = vf_held(out[first + source]);
#pragma GCC unroll 8
            for (int n = 0; n < ACELP_SYNTHESIS_BLOCK; n++)
                if (n > source && n - source <= order)
                    sums[n] -= a[n - source] * sample;
        }
    }
}
