/* The open-loop and closed-loop pitch searches (EN 300 395-2 clause 4.2.2.4). */
#include "codecs/tetra/encoder/batch.h"

enum {
    COARSE_SAMPLES = TETRA_SAMPLES / ACELP_DECIMATION,
    COARSE_LAGS = COARSE_KEPT - SHORTEST_LAG / ACELP_DECIMATION + 1,
    INDEX_BITS = 5,
    SIDE = 2, /* whole lags that the interpolator needs beyond each end */
    SCORES = RELATIVE_LAGS + 2 * SIDE,
    LONGEST = RELATIVE_LAGS - 1 + SIDE, /* above the base */
    SPAN = TETRA_SUBFRAME + SCORES - 1,
    STAND_IN_SAMPLES = ROUND_UP(TETRA_SUBFRAME - SHORTEST_LAG + SIDE, SHORTS),
};

vi tetra_estimate_pitch(struct tetra_encoder_memory *memory, const vf residual[TETRA_SAMPLES])
{
    vf coarse[COARSE_KEPT + COARSE_SAMPLES], product[COARSE_LAGS], energy[COARSE_LAGS];
    vf_copy(coarse, memory->coarse, COARSE_KEPT);
    acelp_decimate(coarse + COARSE_KEPT, COARSE_SAMPLES, residual, &memory->decimator);
    vf_copy(memory->coarse, coarse + COARSE_SAMPLES, COARSE_KEPT);
    acelp_correlate(product, COARSE_LAGS, coarse + COARSE_KEPT, COARSE_SAMPLES, coarse);
    acelp_sliding_energy(energy, COARSE_LAGS, coarse, COARSE_SAMPLES);
    const vi lag =
        acelp_best_coarse_lag(product, energy, COARSE_LAGS, COARSE_KEPT, memory->coarse_lag);
    memory->coarse_lag = vf_from_int(lag);
    return lag;
}

/* While lags are compared, the residual stands for the excitation that short ones repeat. */
static void store_stand_in(struct model *model, const vf *residual)
{
    vf words[STAND_IN_SAMPLES / 2];
#pragma GCC unroll 8
    for (int n = 0; n < STAND_IN_SAMPLES; n += 2)
        words[n / 2] = vf_to_pair(vf_clamp(residual[n], INT16_MIN, INT16_MAX),
                                  vf_clamp(residual[n + 1], INT16_MIN, INT16_MAX), vf_splat(1));
    lanes_store(model->lanes, excitation_offset(model), words, STAND_IN_SAMPLES / 2);
}

/* scores[n] is the normalised match at a lag of base + LONGEST - n. The energy under a fixed
 * low-pass stands for the weighted energy, which varies alike over so few lags. */
static void score_whole_lags(vf scores[SCORES], const struct model *model,
                             const struct tetra_subframe *subframe, vi base)
{
    enum { LAST = TETRA_SUBFRAME - 1 };
    vf backward[TETRA_SUBFRAME], past[ROUND_UP(SPAN, SHORTS)], energy[SCORES];
    acelp_all_pole(backward + LAST, subframe->target + LAST, subframe->target + LAST, -1,
                   TETRA_SUBFRAME, subframe->weighting, WEIGHTING_ORDER);
    void *rows[LANES];
    for (unsigned lane = 0; lane < LANES; lane++)
        rows[lane] = (int16_t *)model->lanes[lane] + model->start - LONGEST - base[lane];
    tetra_load_samples(past, ARRAY_SIZE(past), rows, 0);
    acelp_correlate(scores, SCORES, backward, TETRA_SUBFRAME, past);
#pragma GCC unroll 8
    for (int n = SPAN - 1; n > 0; n--)
        past[n] += 0.5f * past[n - 1];
    acelp_sliding_energy(energy, SCORES, past, TETRA_SUBFRAME);
    for (int n = 0; n < SCORES; n++)
        scores[n] /= vf_sqrt(energy[n] + 1.0f);
}

/* The score a third of the way from *near towards near[step]. */
KERNEL vf score_between(const vf *near, int step)
{
    return 0.81f * near[0] + 0.385f * near[step] - 0.122f * near[-step] - 0.068f * near[2 * step];
}

vi tetra_search_delay(struct model *model, const struct tetra_subframe *subframe, vi base,
                      bool first)
{
    vf scores[SCORES];
    store_stand_in(model, subframe->residual);
    score_whole_lags(scores, model, subframe, base);
    const vi fractions_below = first ? FIRST_WHOLE_LAG - base : vi_splat(RELATIVE_LAGS);
    vf best = vf_splat(-FLT_MAX);
#pragma GCC unroll 11
    for (int whole = -1; whole < RELATIVE_LAGS; whole++) {
        const vf *at = scores + LONGEST - whole;
        const vi index = vi_splat(3 * whole + RELATIVE_OFFSET);
        const vf between = vf_max(acelp_tag(score_between(at, -1), index + 1, INDEX_BITS),
                                  acelp_tag(score_between(at - 1, 1), index + 2, INDEX_BITS));
        best = vf_select(vi_less(vi_splat(whole), fractions_below), vf_max(between, best), best);
        if (whole >= 0)
            best = vf_max(acelp_tag(*at, index, INDEX_BITS), best);
    }
    return 3 * base + acelp_tag_number(best, INDEX_BITS) - RELATIVE_OFFSET;
}
