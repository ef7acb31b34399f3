/* Applies R, the encoder's costliest filter, to pairs of 16-bit samples: one instruction then does
 * two taps. Rounding stays some 60 dB down, and only steers the searches. */
#include "codecs/acelp/correlate.h"
#include "codecs/amrwb/encoder/batch.h"
#include "codecs/dsp/short_vector.h"

/* With these peaks, no sum of 2 REACH - 1 products overflows. */
enum { TAP_PEAK = 8192, SAMPLE_PEAK = 4096, TILE = 8 };

void amrwb_pair_taps(struct amrwb_subframe *subframe)
{
    vi *taps = subframe->tap_pairs + TAP_PAIRS / 2;
    const vf scale = (float)TAP_PEAK / subframe->weighting[0];
    vu nearer = (vu)vi_splat(TAP_PEAK);
#pragma GCC unroll 40
    for (int k = 1; k < TAP_PAIRS / 2; k++) {
        const vu further = k < REACH ? vf_to_short(subframe->weighting[k], scale) : (vu){0};
        taps[k] = (vi)vu_pair(further, nearer);
        taps[1 - k] = (vi)vu_pair(nearer, further);
        nearer = further;
    }
}

/* Adds what TILE inputs give to TILE outputs. taps[0] lies between the first of each. */
KERNEL void add_tile(vi sums[TILE], const vf *pairs, const vi *taps)
{
    taps = (const vi *)acelp_opaque((const vf *)taps);
    const vf inputs[TILE / 2] = {pairs[0], pairs[1], pairs[2], pairs[3]};
#pragma GCC unroll 16
    for (int distance = 2 - TILE; distance < TILE; distance++) {
        const vf tap = vf_held((vf)taps[distance]);
#pragma GCC unroll 4
        for (int pair = 0; pair < TILE / 2; pair++) {
            const int n = distance + 2 * pair;
            if (n >= 0 && n < TILE)
                sums[n] = (vi)vf_held((vf)(sums[n] + vs_multiply_pairs((vs)inputs[pair], (vs)tap)));
        }
    }
}

void amrwb_weigh(vf out[AMRWB_SUBFRAME], const struct amrwb_subframe *subframe, const vf *in,
                 int past)
{
    const vf peak = vf_peak(in - past, past + AMRWB_SUBFRAME);
    const vf scale = (float)SAMPLE_PEAK / peak;
    const vf unscale = peak * subframe->weighting[0] * (1.0f / SAMPLE_PEAK / TAP_PEAK);
    vf padded[(REACH + AMRWB_SUBFRAME) / 2], *pairs = padded + REACH / 2;
#pragma GCC unroll 4
    for (int n = -past; n < AMRWB_SUBFRAME; n += 2)
        pairs[n >> 1] = vf_to_pair(in[n], in[n + 1], scale);

    for (int first = 0; first < AMRWB_SUBFRAME; first += TILE) {
        const int end = MIN(first + REACH + TILE, AMRWB_SUBFRAME);
        vi sums[TILE] = {0};
        for (int source = MAX(first - REACH, -past); source < end; source += TILE)
            add_tile(sums, pairs + (source >> 1),
                     subframe->tap_pairs + TAP_PAIRS / 2 + first - source);
#pragma GCC unroll 8
        for (int n = 0; n < TILE; n++)
            out[first + n] = unscale * vf_from_int(sums[n]);
    }
}
