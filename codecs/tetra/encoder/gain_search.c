/* The search of the gain codebook (EN 300 395-2 clause 4.2.2.6). The standard takes the row nearest
 * to the ideal energies; this takes the one that leaves the least weighted error. */
#include "codecs/tetra/encoder/analysis_tables.h"
#include "codecs/tetra/encoder/batch.h"
#include "codecs/tetra/gains.h"

enum { ROW_BITS = 6 };

/* Pitch energy also serves the subframes to come, which the error of this one does not show. */
#define PITCH_FAVOUR 1.03f

/* Weighted products of the two vectors: with the target, with themselves and with each other. */
struct products {
    struct gains match, energy;
    vf cross;
};

static struct products find_products(const struct tetra_subframe *subframe)
{
    const vf *code = subframe->code, scale = subframe->code_scale;
    return (struct products){
        .match = {subframe->adaptive_match,
                  scale * acelp_dot(code, subframe->target, TETRA_SUBFRAME)},
        .energy = {subframe->adaptive_energy,
                   scale * scale * acelp_dot(code, code, TETRA_SUBFRAME)},
        .cross = scale * acelp_dot(code, subframe->adaptive, TETRA_SUBFRAME),
    };
}

/* The least error comes with too little energy wherever the fit is poor, which thins out noisy
 * sounds. This factor on the target restores a part of it. */
static vf find_boost(const struct tetra_subframe *subframe, const struct products *products)
{
    const vf gain = subframe->pitch_gain;
    const vf left = products->match.code - gain * products->cross;
    const vf explained = gain * (2.0f * products->match.pitch - gain * products->energy.pitch) +
                         left * left / (products->energy.code + 1e-3f);
    return 0.7f + 0.3f * vf_sqrt(vf_clamp(subframe->target_energy / (explained + 1.0f), 1, 9));
}

vi tetra_search_gains(const struct model *model, const struct tetra_subframe *subframe,
                      struct energies predicted)
{
    const struct products products = find_products(subframe);
    const vf boost = -2.0f * find_boost(subframe, &products);
    const vf pitch_pull = PITCH_FAVOUR * boost * products.match.pitch;
    const vf code_pull = boost * products.match.code;
    const vf cross = 2.0f * products.cross;
    const struct gains unit = unlimited_gains(model, predicted);
    const struct gains most = limited_gains(
        model, (struct energies){vi_splat(MAX_PITCH_ENERGY), vi_splat(MAX_CODE_ENERGY)});
    vf least = vf_splat(FLT_MAX);
#pragma GCC unroll 4
    for (int row = 0; row < TETRA_GAIN_ROWS; row++) {
        const vf pitch = vf_min(unit.pitch * tetra_analysis.pitch_factors[row], most.pitch);
        const vf code = vf_min(unit.code * tetra_analysis.code_factors[row], most.code);
        const vf error = pitch * (pitch * products.energy.pitch + pitch_pull + code * cross) +
                         code * (code * products.energy.code + code_pull);
        least = vf_min(acelp_tag(error, vi_splat(row), ROW_BITS), least);
    }
    return acelp_tag_number(least, ROW_BITS);
}
