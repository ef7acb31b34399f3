/* The joint quantiser of the pitch and code gains (TS 26.190 5.9). */
#include "codecs/acelp/correlate.h"
#include "codecs/amrwb/encoder/batch.h"
#include "codecs/amrwb/fields.h"

/* How many rows of each table have a pitch gain below 1. */
enum { ROW_BITS = 7, SAFE_ROWS_6 = 48, SAFE_ROWS_7 = 101 };

/* The weighted error, less a constant, as a polynomial in a row's pitch gain and correction. */
struct error_terms {
    vf pitch, pitch_squared, correction, correction_squared, cross;
};

KERNEL vf least_error(const struct error_terms *terms, const struct amrwb_gain *rows, int first,
                      int end)
{
    vf least = vf_splat(FLT_MAX);
    vi number = vi_splat(first);
#pragma GCC unroll 4
    for (int row = first; row < end; row++, number += 1) {
        const float pitch = rows[row].pitch, correction = rows[row].correction;
        const vf error =
            pitch * (terms->pitch + pitch * terms->pitch_squared + correction * terms->cross) +
            correction * (terms->correction + correction * terms->correction_squared);
        least = vf_min(acelp_tag(error, number, ROW_BITS), least);
    }
    return least;
}

KERNEL vi best_row(const struct error_terms *terms, const struct amrwb_gain *rows, int safe_count,
                   int count, vmask clip)
{
    const vf safe = least_error(terms, rows, 0, safe_count);
    const vf any = vf_min(least_error(terms, rows, safe_count, count), safe);
    return acelp_tag_number(vf_select(clip, safe, any), ROW_BITS) & (count - 1);
}

void amrwb_quantise_gains(struct amrwb_encoder_batch *batch, struct amrwb_subframe *subframe)
{
    vf *roots = batch->memory.correction_roots;
    const vf *code = subframe->code;
    const vf code_energy = acelp_dot(code, code, AMRWB_SUBFRAME) + 1e-6f;
    const vf unit = AMRWB_PREDICTED_LEVEL(roots) * vf_sqrt((float)AMRWB_SUBFRAME / code_energy);
    /* The least-squares code gain comes out low, since the error that it counts rings on into a
     * subframe that will correct it. Raising it pays most in voiced speech, where tilt is high.
     * In the rest it brings up background noise, and the higher rates do better without. */
    const vf tilt = batch->memory.tilt;
    const vf lift = vf_select(vi_less(batch->mode, vi_splat(AMRWB_14K25)), 1.1f + 0.3f * tilt,
                              1.0f + 0.45f * tilt);
    const struct error_terms terms = {
        .pitch = -2.0f * subframe->adaptive_match,
        .pitch_squared = subframe->adaptive_energy,
        .correction = -2.0f * lift * unit * acelp_dot(code, subframe->target, AMRWB_SUBFRAME),
        .correction_squared = unit * unit * subframe->code_energy,
        .cross = 2.0f * unit * acelp_dot(code, subframe->weighted_adaptive, AMRWB_SUBFRAME),
    };
    const vmask clip = subframe->clip_pitch_gain, low_rate = batch->low_rate;
    vi row = {0};
    if (vmask_bits(low_rate))
        row = best_row(&terms, amrwb_gain6, SAFE_ROWS_6, ARRAY_SIZE(amrwb_gain6), clip);
    if (vmask_bits(~low_rate))
        row = vi_select(low_rate, row,
                        best_row(&terms, amrwb_gain7, SAFE_ROWS_7, ARRAY_SIZE(amrwb_gain7), clip));
    subframe->fields[AMRWB_GAIN] = row;

    vf pitch = {0}, correction = {0}, root = {0};
#pragma GCC unroll 16
    for (int lane = 0; lane < LANES; lane++) {
        const int mode = batch->mode[lane];
        pitch[lane] = amrwb_gains(mode)[row[lane]].pitch;
        correction[lane] = amrwb_gains(mode)[row[lane]].correction;
        root[lane] = amrwb_correction_roots[mode > AMRWB_8K85][row[lane]];
    }
    for (int n = GAIN_PREDICTOR_ORDER - 1; n >= 0; n--)
        roots[n] = n > 0 ? roots[n - 1] : root;
    subframe->pitch_gain = pitch;
    subframe->code_gain = correction * unit;

    /* The more voiced this subframe, the more the next one's pulses are tilted (5.8). */
    const vf periodic =
        pitch * pitch * acelp_dot(subframe->adaptive, subframe->adaptive, AMRWB_SUBFRAME);
    const vf random = subframe->code_gain * subframe->code_gain * code_energy;
    batch->memory.tilt = 0.5f * periodic / (periodic + random + 1e-6f);
}
