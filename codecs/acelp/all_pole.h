/* Filtering by 1/A(z) in transposed form, one call a lane. The whole state stays in registers, so
 * up to order 10 this is faster than acelp_synthesise. Give order, count and step as constants. */
#pragma once

#include <stddef.h>

#include "codecs/dsp/simd.h"

enum { ACELP_ALL_POLE_MAX_ORDER = 10 };

/* Each of `sums` is an input less what earlier outputs take from it. Once a sum is an output, its
 * register starts on the input `order` later. */
KERNEL void acelp_all_pole_block(vf *out, vf *sums, const vf *later_in, int step, const vf *a,
                                 int order, bool last)
{
#pragma GCC unroll 10
    for (int n = 0; n < order; n++) {
        const vf sample = out[n * step] = sums[n];
        sums[n] = later_in ? later_in[n * step] : vf_splat(0);
#pragma GCC unroll 10
        for (int i = 1; i <= order; i++)
            if (!last || n + i < order)
                sums[(n + i) % order] -= a[i] * sample;
    }
}

/* Filters `count` samples, a multiple of `order`, from rest. The first `order` inputs are `head`;
 * the others are in their places in `in`, or zero if that is NULL. A `step` of -1 runs backwards
 * through `in` and `out`. */
KERNEL void acelp_all_pole(vf *out, const vf *head, const vf *in, int step, int count,
                           const vf *restrict a, int order)
{
    vf sums[ACELP_ALL_POLE_MAX_ORDER];
#pragma GCC unroll 10
    for (int n = 0; n < order; n++)
        sums[n] = head[n * step];
    for (int n = order; n < count; n += order, out += order * step)
        acelp_all_pole_block(out, sums, in ? in + n * step : NULL, step, a, order, false);
    acelp_all_pole_block(out, sums, NULL, step, a, order, true);
}

/* The `head` that makes the filter continue from `memory`, its last `order` outputs. */
KERNEL void acelp_all_pole_resume(vf *head, const vf *in, const vf *memory, const vf *a, int order)
{
#pragma GCC unroll 10
    for (int n = 0; n < order; n++) {
        vf sum = in[n];
#pragma GCC unroll 10
        for (int i = order; i > n; i--)
            sum -= a[i] * memory[order + n - i];
        head[n] = sum;
    }
}

/* A(z / factor), whose resonances are wider. */
KERNEL void acelp_widen(vf *out, const vf *a, int order, float factor)
{
    float power = 1;
#pragma GCC unroll 11
    for (int i = 0; i <= order; i++) {
        out[i] = power * a[i];
        power *= factor;
    }
}

/* Undoes Levinson's last steps in place, which leaves the best predictor of a lower order. */
KERNEL void acelp_lower_order(vf *a, int order, int lower)
{
#pragma GCC unroll 10
    for (int m = order; m > lower; m--) {
        const vf reflection = vf_clamp(a[m], -0.999f, 0.999f);
        const vf scale = 1.0f / (1.0f - reflection * reflection);
#pragma GCC unroll 5
        for (int i = 1; i <= m / 2; i++) {
            const vf low = a[i], high = a[m - i];
            a[i] = scale * (low - reflection * high);
            a[m - i] = scale * (high - reflection * low);
        }
    }
}
