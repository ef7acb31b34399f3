/* Keeps a decoder from running away.
 *
 * A decoder's excitation differs a little from the encoder's, and each pitch period multiplies the
 * difference by the pitch gain. Tones and vocoder speech can hold that gain above 1 for seconds.
 * Two rules each limit it to below 1: the fixed-point codec's (TS 26.173), and one that follows
 * the growth of the difference itself. Each catches cases that the other misses. */
#include "codecs/amrwb/encoder/batch.h"

enum { NEW_BLOCKS = AMRWB_SUBFRAME / GROWTH_BLOCK, NEAREST_BLOCK = AMRWB_MIN_LAG / GROWTH_BLOCK };

#define GROWTH_LIMIT 1000.0f /* in power */

void amrwb_watch_resonances(struct amrwb_encoder_batch *batch, const vf isf[AMRWB_ORDER])
{
    vf least = isf[1] - isf[0];
    for (int i = 2; i < AMRWB_ORDER - 1; i++)
        least = vf_min(least, isf[i] - isf[i - 1]);
    const vf ceiling = vf_select(batch->low_rate, vf_splat(384), vf_splat(WIDE_ISF_GAP));
    batch->memory.isf_gap = vf_min(0.8f * batch->memory.isf_gap + 0.2f * least, ceiling);
}

static vmask sustained_resonance(const struct amrwb_encoder_batch *batch)
{
    const vf gap = batch->memory.isf_gap, gain = batch->memory.mean_pitch_gain;
    const vmask sharp = vf_less(gap, vf_splat(154)) & vf_less(vf_splat(0.9f), gain);
    return (batch->low_rate & vf_less(0.9f + gap * (0.1f / 390), gain)) |
           (~batch->low_rate & sharp);
}

/* Fills the subframe's blocks, after the kept ones: each has the power of the difference one lag
 * earlier, plus a unit of new rounding, times `power_gain`. */
static void extend_growth(vf growth[GROWTH_KEPT + NEW_BLOCKS],
                          const struct amrwb_encoder_memory *memory, vi lag, vf power_gain)
{
    const vf blocks_back = vf_from_int(lag) * (0.25f / GROWTH_BLOCK);
    vf sums[NEW_BLOCKS] = {0};
    vf_copy(growth, memory->growth, GROWTH_KEPT);
    vf shares[GROWTH_KEPT + 1];
#pragma GCC unroll 16
    for (int back = NEAREST_BLOCK; back <= GROWTH_KEPT; back++)
        shares[back] = vf_max(1.0f - vf_abs(blocks_back - (float)back), vf_splat(0));
#pragma GCC unroll 4
    for (int n = 0; n < NEW_BLOCKS; n++) {
#pragma GCC unroll 16
        for (int back = GROWTH_KEPT; back >= NEAREST_BLOCK; back--)
            sums[n] += shares[back] * growth[GROWTH_KEPT + n - back];
        growth[GROWTH_KEPT + n] = vf_min(power_gain * (sums[n] + 1.0f), vf_splat(1e9f));
    }
}

vmask amrwb_must_clip(const struct amrwb_encoder_batch *batch, vi lag)
{
    vf growth[GROWTH_KEPT + NEW_BLOCKS];
    extend_growth(growth, &batch->memory, lag, vf_splat(1));
    vmask clip = sustained_resonance(batch);
    for (int n = 0; n < NEW_BLOCKS; n++)
        clip |= vf_less(vf_splat(GROWTH_LIMIT), growth[GROWTH_KEPT + n]);
    return clip;
}

void amrwb_watch_pitch(struct amrwb_encoder_batch *batch, const struct amrwb_subframe *subframe)
{
    struct amrwb_encoder_memory *memory = &batch->memory;
    const vf gain = subframe->pitch_gain;
    const vf step = vf_select(batch->low_rate, vf_splat(0.02f), vf_splat(0.1f));
    const vf mean = memory->mean_pitch_gain + step * (gain - memory->mean_pitch_gain);
    memory->mean_pitch_gain = vf_max(mean, vf_splat(LEAST_MEAN_PITCH_GAIN));

    vf growth[GROWTH_KEPT + NEW_BLOCKS];
    extend_growth(growth, memory, subframe->lag, gain * gain);
    vf_copy(memory->growth, growth + NEW_BLOCKS, GROWTH_KEPT);
}
