/* A coarse pitch from the LP residual at a quarter of its rate, one call a lane. */
#pragma once

#include <float.h>
#include <math.h>

#include "codecs/acelp/correlate.h"

enum { ACELP_DECIMATION = 4, ACELP_COARSE_LAG_BITS = 6 };

/* Makes `count` samples: 1 / (1 - 0.85 z^-1) and a sum of four, arranged to recur once an output.
 */
KERNEL void acelp_decimate(vf *out, int count, const vf *residual, vf *memory)
{
    vf carried = *memory;
    for (int n = 0; n < count; n++, residual += ACELP_DECIMATION) {
        out[n] = carried +
                 (3.19f * residual[0] + 2.57f * residual[1] + 1.85f * residual[2] + residual[3]);
        carried =
            0.52f * out[n] + (0.61f * residual[1] + 1.34f * residual[2] + 2.19f * residual[3]);
    }
    *memory = carried;
}

/* Both arrays start at the `longest` lag, in decimated samples; the result and `last_lag` are at
 * the full rate. Favours short lags, so as not to take a multiple of the period, and lags near the
 * last one. */
KERNEL vi acelp_best_coarse_lag(const vf *product, const vf *energy, int count, int longest,
                                vf last_lag)
{
    vf best = vf_splat(-FLT_MAX);
    for (int n = 0; n < count; n++) {
        const float lag = (float)((longest - n) * ACELP_DECIMATION);
        const vf favour = vf_max(1.44f - 0.022f * vf_abs(last_lag - lag), vf_splat(1));
        const vf score =
            favour * product[n] * vf_abs(product[n]) / (sqrtf(lag) * (energy[n] + 1.0f));
        best = vf_max(acelp_tag(score, vi_splat(longest - n), ACELP_COARSE_LAG_BITS), best);
    }
    return acelp_tag_number(best, ACELP_COARSE_LAG_BITS) * ACELP_DECIMATION;
}
