/* The adaptive vector for a chosen lag, with or without its low-pass (TS 26.190 5.7). */
#include <stdlib.h>

#include "codecs/acelp/correlate.h"
#include "codecs/amrwb/encoder/batch.h"

enum {
    LENGTH = AMRWB_SUBFRAME,
    TAPS = 32,
    STAGE = 16, /* samples that even the shortest lag can make without reading any of them */
};

#define SIDE_TAP 0.18f
#define CENTRE_TAP 0.64f

struct candidate {
    vf match, energy;
};

static void choose_taps(vf taps[TAPS], vi lag)
{
    const vmask odd = vi_equal(lag & 1, vi_splat(1)), late = vi_equal(lag & 2, vi_splat(2));
#pragma GCC unroll 32
    for (int k = 0; k < TAPS; k++) {
        vf phases[4];
#pragma GCC unroll 4
        for (int phase = 0; phase < 4; phase++)
            phases[phase] = vf_splat(amrwb_pitch_interpolator[abs(4 * (k - TAPS / 2) + phase)]);
        taps[k] = vf_select(late, vf_select(odd, phases[3], phases[2]),
                            vf_select(odd, phases[1], phases[0]));
    }
}

/* Fills `plain` with the past excitation, repeated, and `edges` with the sample on each side of
 * that. A short lag reads this subframe's own samples, so each stage writes them to the rows. */
static void repeat_excitation(vf plain[LENGTH], vf edges[2], struct amrwb_encoder_batch *batch,
                              const struct amrwb_subframe *subframe)
{
    void *from[LANES], *to[LANES];
    vf taps[TAPS], past[TAPS + LENGTH];
    choose_taps(taps, subframe->lag);
    excitation_rows(from, batch, subframe->number, (subframe->lag >> 2) + TAPS / 2);
    excitation_rows(to, batch, subframe->number, vi_splat(0));
    lanes_load(past, from, 0, TAPS);
    for (int n = 0; n < LENGTH; n += STAGE) {
        lanes_load(past + TAPS + n, from, (TAPS + n) * sizeof(float), STAGE);
        acelp_correlate(plain + n, STAGE, taps, TAPS, past + n);
        if (n + STAGE < LENGTH)
            lanes_store(to, n * sizeof(float), plain + n, STAGE);
    }
    edges[0] = batch->memory.last_excitation;
    edges[1] = acelp_dot(taps, past + LENGTH, TAPS);
}

/* Takes a vector and its weighted form one sample beyond an end; `inward` is 1 or -1. */
KERNEL void extend_end(vf *plain, vf *weighted, int inward, const vf weighting[REACH])
{
    vf sums[4] = {0};
#pragma GCC unroll 32
    for (int k = 1; k < REACH; k++)
        sums[k % 4] += weighting[k] * plain[(k - 1) * inward];
    plain[-inward] = vf_splat(0);
    weighted[-inward] = (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

KERNEL void low_pass(vf out[LENGTH], const vf *in)
{
#pragma GCC unroll 8
    for (int n = 0; n < LENGTH; n++)
        out[n] = CENTRE_TAP * in[n] + SIDE_TAP * (in[n - 1] + in[n + 1]);
}

/* R and the low-pass commute, except that the smoothed vector takes in the sample outside each
 * end, and does not spread beyond it. This corrects one end. */
KERNEL void correct_end(vf *smooth, vf *weighted, int inward, vf outside, vf inside,
                        const vf weighting[REACH])
{
    const vf gained = SIDE_TAP * outside, lost = SIDE_TAP * inside;
    *smooth += gained;
#pragma GCC unroll 8
    for (int k = 0; k < REACH - 1; k++)
        weighted[k * inward] += gained * weighting[k] - lost * weighting[k + 1];
    weighted[(REACH - 1) * inward] += gained * weighting[REACH - 1];
}

static struct candidate assess(const struct amrwb_subframe *subframe, const vf *vector,
                               const vf *weighted)
{
    return (struct candidate){acelp_dot(vector, subframe->target, LENGTH),
                              vf_abs(acelp_dot(vector, weighted, LENGTH)) + 1e-3f};
}

KERNEL vf error_removed(const struct amrwb_subframe *subframe, struct candidate candidate)
{
    const vf gain = fitted_pitch_gain(subframe, candidate.match, candidate.energy);
    return gain * (2.0f * candidate.match - gain * candidate.energy);
}

void amrwb_build_adaptive(struct amrwb_encoder_batch *batch, struct amrwb_subframe *subframe)
{
    vf wider[2][1 + LENGTH + 1], *plain = wider[0] + 1, *weighted_plain = wider[1] + 1, edges[2];
    repeat_excitation(plain, edges, batch, subframe);
    amrwb_weigh(weighted_plain, subframe, plain, 0);
    extend_end(plain, weighted_plain, 1, subframe->weighting);
    extend_end(plain + LENGTH - 1, weighted_plain + LENGTH - 1, -1, subframe->weighting);

    vf *smooth = subframe->adaptive, *weighted = subframe->weighted_adaptive;
    low_pass(smooth, plain);
    low_pass(weighted, weighted_plain);
    correct_end(smooth, weighted, 1, edges[0], plain[0], subframe->weighting);
    correct_end(smooth + LENGTH - 1, weighted + LENGTH - 1, -1, edges[1], plain[LENGTH - 1],
                subframe->weighting);

    const struct candidate without = assess(subframe, plain, weighted_plain);
    const struct candidate with = assess(subframe, smooth, weighted);
    /* The low-pass dulls the top of the telephone band, so it must win clearly. */
    const vmask bypass = ~batch->low_rate & vf_less(0.97f * error_removed(subframe, with),
                                                    error_removed(subframe, without));
    subframe->fields[AMRWB_LTP_FLAG] = vi_select(bypass, vi_splat(1), vi_splat(0));
    subframe->adaptive_match = vf_select(bypass, without.match, with.match);
    subframe->adaptive_energy = vf_select(bypass, without.energy, with.energy);
#pragma GCC unroll 4
    for (int n = 0; n < LENGTH; n++) {
        smooth[n] = vf_select(bypass, plain[n], smooth[n]);
        weighted[n] = vf_select(bypass, weighted_plain[n], weighted[n]);
    }
}
