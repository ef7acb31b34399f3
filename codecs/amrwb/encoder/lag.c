/* The closed-loop search for a subframe's pitch lag, and its index (TS 26.190 5.7). */
#include "codecs/acelp/correlate.h"
#include "codecs/amrwb/encoder/batch.h"

enum {
    WHOLE_LAGS = 16, /* that one search covers */
    QUARTER_BITS = 6,
    SIDE_TAPS = 2, /* of the interpolator between them */
    SCORES = WHOLE_LAGS + 2 * SIDE_TAPS - 1,
    LONGEST = WHOLE_LAGS - 1 + SIDE_TAPS, /* above the base */
    SPAN = AMRWB_SUBFRAME + SCORES - 1,
};

/* The first of the whole lags around `lag`. */
KERNEL vi base_around(vi lag)
{
    const vf base = vf_from_int(lag - WHOLE_LAGS / 2);
    return vf_to_int(vf_clamp(base, AMRWB_MIN_LAG, AMRWB_MAX_LAG + 1 - WHOLE_LAGS));
}

/* scores[n] is the normalised match at a lag of base + LONGEST - n. The energy under a fixed
 * low-pass stands for the weighted energy, which varies alike over so few lags. */
static void score_whole_lags(vf scores[SCORES], struct amrwb_encoder_batch *batch,
                             const struct amrwb_subframe *subframe, vi base)
{
    void *rows[LANES];
    vf past[ROUND_UP(SPAN, LANES)], energy[SCORES];
    excitation_rows(rows, batch, subframe->number, base + LONGEST);
    lanes_load(past, rows, 0, ARRAY_SIZE(past));
    acelp_correlate(scores, SCORES, subframe->target, AMRWB_SUBFRAME, past);
    for (int n = 1; n < SPAN; n++)
        past[n] += 0.5f * past[n - 1];
    acelp_sliding_energy(energy, SCORES, past, AMRWB_SUBFRAME);
    for (int n = 0; n < SCORES; n++)
        scores[n] /= vf_sqrt(energy[n] + 1e-3f);
}

/* Returns quarter samples above the base. Only the first `halves` whole lags may take a half, and
 * the first `quarters` a quarter. */
static vi best_fraction(const vf scores[SCORES], vi halves, vi quarters)
{
    /* Four taps are enough, since the input has nothing above 4 kHz. */
    static const float taps[4][2 * SIDE_TAPS] = {
        {0, 0, 1, 0},
        {-0.055f, 0.258f, 0.878f, -0.081f},
        {-0.088f, 0.588f, 0.588f, -0.088f},
        {-0.081f, 0.878f, 0.258f, -0.055f},
    };
    vf best = vf_splat(-FLT_MAX);
    vi whole = {0};
    for (int first = WHOLE_LAGS - 1; first >= 0; first--, whole += 1) {
        const vf *near = scores + first;
        best = vf_max(acelp_tag(near[SIDE_TAPS], 4 * whole, QUARTER_BITS), best);
#pragma GCC unroll 3
        for (int fraction = 1; fraction < 4; fraction++) {
            const float *tap = taps[fraction];
            const vf score =
                tap[0] * near[0] + tap[1] * near[1] + tap[2] * near[2] + tap[3] * near[3];
            const vf tagged = acelp_tag(score, 4 * whole + fraction, QUARTER_BITS);
            const vmask allowed = vi_less(whole, fraction == 2 ? halves : quarters);
            best = vf_max(vf_select(allowed, tagged, vf_splat(-FLT_MAX)), best);
        }
    }
    return acelp_tag_number(best, QUARTER_BITS);
}

/* An 8-bit index has halves below a lag of 92. A 9-bit one has quarters below 128 and halves
 * below 160. */
KERNEL vi absolute_index(vi quarters, vmask eight_bits)
{
    const vi halves = quarters >> 1, whole = quarters >> 2;
    const vi eight =
        vi_select(vi_less(whole, vi_splat(92)), halves - 2 * AMRWB_MIN_LAG, whole + 24);
    const vi nine = vi_select(vi_less(whole, vi_splat(160)), halves + 120, whole + 280);
    return vi_select(eight_bits, eight,
                     vi_select(vi_less(whole, vi_splat(128)), quarters - 4 * AMRWB_MIN_LAG, nine));
}

void amrwb_search_lag(struct amrwb_encoder_batch *batch, struct amrwb_subframe *subframe)
{
    const int number = subframe->number;
    const vmask low_rate = batch->low_rate;
    const vi first_absolute_mode = vi_splat(number % 2 ? AMRWB_MODES : number / 2);
    const vmask relative = vi_less(batch->mode, first_absolute_mode);
    const vi base =
        vi_select(relative, batch->lag_base, base_around(batch->open_loop_lag[number / 2]));

    const vi every = vi_splat(WHOLE_LAGS);
    const vi halves = vi_select(relative, every, vi_select(low_rate, 92 - base, 160 - base));
    const vi quarters = vi_select(low_rate, vi_splat(0), vi_select(relative, every, 128 - base));
    vf scores[SCORES];
    score_whole_lags(scores, batch, subframe, base);
    const vi above = best_fraction(scores, halves, quarters);

    subframe->lag = 4 * base + above;
    subframe->fields[AMRWB_LAG] = vi_select(relative, vi_select(low_rate, above >> 1, above),
                                            absolute_index(subframe->lag, low_rate));
    batch->lag_base = vi_select(relative, base, base_around(subframe->lag >> 2));
}
