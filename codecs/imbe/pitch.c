/* The standard's error function, on an autocorrelation taken from the spectrum that the rest of the
 * analysis needs anyway. The spectrum is partly flattened first, so that no one formant decides,
 * and a Viterbi search follows the talker. That does without the standard's look-ahead. */
#include "codecs/imbe/pitch.h"

enum {
    GROUP = 4, /* bins that are flattened as one */
    GROUPS = IMBE_PITCH_BINS / GROUP,
    HALF_LAGS = 2 * IMBE_BINS,
    CANDIDATE_BITS = 0xff,
};

/* Each zone spans 12% in period. Long periods are handicapped: a multiple of the period fits as
 * well as the period itself, and two or three cycles of noise can fit by chance. */
static const struct zone {
    uint8_t end; /* candidate */
    float weight, handicap;
} zones[IMBE_PITCH_ZONES] = {
    {6, 1, 0},
    {12, 0.993f, 0},
    {18, 0.986f, 0},
    {24, 0.979f, 0},
    {32, 0.972f, 0},
    {40, 0.965f, 0},
    {50, 0.958f, 0},
    {61, 0.951f, 0},
    {72, 0.944f, 0.005f},
    {86, 0.937f, 0.01f},
    {95, 0.93f, 0.015f},
    {103, 0.923f, 0.025f},
    {113, 0.916f, 0.04f},
    {123, 0.909f, 0.065f},
    {135, 0.902f, 0.1f},
    {IMBE_CANDIDATES - 1, 0.895f, 0.15f},
};

/* The cost of moving one zone, two zones or further in a frame, and the weight of the past. */
static const float STEP_COST = 0.05f, STRIDE_COST = 0.18f, JUMP_COST = 0.35f, MEMORY = 0.45f;

/* Divides the power by the square root of its own smooth envelope. */
KERNEL void flatten(vf *flat, const vf *power)
{
    const float spread = 0.4f;
    vf groups[GROUPS], from_above[GROUPS], level = {0};
    for (int group = GROUPS - 1; group >= 0; group--) {
        const vf *bins = power + GROUP * group;
        groups[group] = bins[2] + bins[3];
        if (group) /* the first two bins hold only rumble and hum */
            groups[group] += bins[0] + bins[1];
        from_above[group] = spread * level + 1e-3f;
        level = spread * level + groups[group];
    }
    level = vf_splat(0);
    for (int group = 0; group < GROUPS; group++) {
        level = spread * level + groups[group];
        const vf gain = vf_rough_inverse_root(level + from_above[group]);
#pragma GCC unroll 4
        for (int m = 0; m < GROUP; m++)
            flat[GROUP * group + m] =
                power[GROUP * group + m] * gain * imbe_pitch_passband[GROUP * group + m];
    }
}

/* Normalises the autocorrelation and interpolates it at half samples, from a lag of one half. */
KERNEL void interpolate(vf *half_lags, vf *lags)
{
    lags[IMBE_BINS + 1] = lags[IMBE_BINS - 1];
    const vf scale = 1 / (lags[0] + 1e-9f), near = 0.58f * scale, far = -0.08f * scale;
    for (int t = IMBE_FIRST_CANDIDATE / 2; t < IMBE_BINS; t++) {
        half_lags[2 * t] = near * (lags[t] + lags[t + 1]) + far * (lags[t - 1] + lags[t + 2]);
        half_lags[2 * t + 1] = scale * lags[t + 1];
    }
}

/* Equation 5: each candidate's sum of the autocorrelation at its multiples. */
KERNEL void score_candidates(vf *scores, const vf *half_lags)
{
    long candidate = 0;
#pragma GCC unroll 5
    for (int multiples = HALF_LAGS / IMBE_FIRST_CANDIDATE; multiples > 1; multiples--) {
        for (; candidate <= HALF_LAGS / multiples - IMBE_FIRST_CANDIDATE; candidate++) {
            const long period = IMBE_FIRST_CANDIDATE + candidate;
            vf sum = half_lags[period - 1];
#pragma GCC unroll 5
            for (int n = 2; n <= multiples; n++)
                sum += half_lags[n * period - 1];
            scores[candidate] = sum * imbe_comb_gain[candidate];
        }
    }
    for (; candidate < IMBE_CANDIDATES; candidate++)
        scores[candidate] = half_lags[imbe_half_samples(candidate) - 1] * imbe_comb_gain[candidate];
}

/* A score carries its candidate in its last bits, so that a maximum finds both. */
KERNEL vf labelled(vf score, vi candidate)
{
    return (vf)(((vi)score & ~CANDIDATE_BITS) | candidate);
}

/* A peak that falls between two candidates must not lose to its double, which falls on one. */
KERNEL vf peak_near(const vf *score)
{
    return *score + 0.18f * vf_abs(score[1] - score[-1]);
}

KERNEL vf cheapest_way_in(const struct imbe_track *track, int zone)
{
    vf cost = vf_min(track->shortfall[zone], vf_splat(JUMP_COST));
#pragma GCC unroll 5
    for (int from = zone - 2; from <= zone + 2; from++) {
        const bool adjacent = from == zone - 1 || from == zone + 1;
        if (from >= 0 && from < IMBE_PITCH_ZONES && from != zone)
            cost = vf_min(cost, track->shortfall[from] + (adjacent ? STEP_COST : STRIDE_COST));
    }
    return cost;
}

/* Never the first candidate or the last, which are there to be interpolated between. */
KERNEL vi choose_candidate(struct imbe_track *track, const vf *scores)
{
    vf merits[IMBE_PITCH_ZONES], best = vf_splat(-1e9f);
    vi label = vi_splat(1);
    long n = 1;
    for (int zone = 0; zone < IMBE_PITCH_ZONES; zone++) {
        vf top = vf_splat(-1e9f);
        for (; n < zones[zone].end; n++, label += 1)
            top = vf_max(top, labelled(peak_near(scores + n), label));
        /* A score can pass 1 where the level changes, but that is no better a fit. */
        merits[zone] = vf_min(top, vf_splat(0.92f)) * zones[zone].weight - zones[zone].handicap -
                       MEMORY * cheapest_way_in(track, zone);
        best = vf_max(best, labelled(merits[zone], (vi)top & CANDIDATE_BITS));
    }
    for (int zone = 0; zone < IMBE_PITCH_ZONES; zone++)
        track->shortfall[zone] = best - merits[zone];
    /* A score of 0, as in silence, loses its label when denormals are flushed. */
    const vi choice = (vi)best & CANDIDATE_BITS;
    return vi_select(vi_equal(choice, vi_splat(0)), vi_splat(1), choice);
}

struct imbe_pitch imbe_find_pitch(struct imbe_track *track, const vf power[IMBE_PITCH_BINS],
                                  union imbe_block *scratch)
{
    /* Each array is done with by the time that its place is written again. */
    vf lags[IMBE_CANDIDATES], *flat = lags, *scores = lags;
    vf *half_lags = scratch->samples;
    flatten(flat, power);
    imbe_cosine_transform(lags, flat, scratch);
    interpolate(half_lags, lags);
    score_candidates(scores, half_lags);
    const vi choice = choose_candidate(track, scores);

    const vf before = vf_pick(scores, choice - 1), after = vf_pick(scores, choice + 1);
    const vf peak = vf_pick(scores, choice);
    const vf curvature = vf_max(2 * peak - before - after, vf_splat(1e-6f));
    const vf place = vf_from_int(choice) + vf_clamp(0.5f * (after - before) / curvature, -1, 1);
    const vf coarse = vf_max(place - (float)IMBE_LAST_FINE_CANDIDATE, vf_splat(0));
    return (struct imbe_pitch){0.5f * (place + coarse + (float)IMBE_FIRST_CANDIDATE), peak};
}
