/* Parameters for a speech frame that is lost or damaged, after the example in TS 26.191. */
#include <math.h>
#include <string.h>

#include "base/util.h"
#include "codecs/amrwb/decoder/state.h"

enum { NEWEST = RECENT_SUBFRAMES - 1, MEDIAN = RECENT_SUBFRAMES / 2, ISF_FRAMES = 3 };

/* 32768 times the fading of the pitch gain and of the level, by severity. */
static const struct fading {
    float pitch_gain, level;
} damaged_fading[] = {{32767, 32767}, {32113, 32113}, {31457, 32113}, {24576, 32113},
                      {7537, 32113},  {1638, 32113},  {328, 22938}},
  lost_fading[] = {{32767, 32767}, {31130, 16384}, {29491, 8192}, {24576, 8192},
                   {7537, 8192},   {1638, 4915},   {328, 3277}};

struct sorted {
    float value[RECENT_SUBFRAMES];
};

static struct sorted sort(const float list[RECENT_SUBFRAMES])
{
    struct sorted sorted;
    for (int n = 0; n < RECENT_SUBFRAMES; n++) {
        float carried = list[n];
        for (int k = 0; k < n; k++) {
            const float placed = sorted.value[k];
            sorted.value[k] = MIN(placed, carried);
            carried = MAX(placed, carried);
        }
        sorted.value[n] = carried;
    }
    return sorted;
}

static void push(float list[RECENT_SUBFRAMES], float value)
{
    memmove(list, list + 1, NEWEST * sizeof(*list));
    list[NEWEST] = value;
}

/* The last spectrum, drawn a little towards the long-term one. */
static void conceal_isf(struct amrwb_decoder_state *state, float isf[AMRWB_ORDER])
{
    for (int i = 0; i < AMRWB_ORDER; i++) {
        float usual = amrwb_isf_mean[i];
        for (unsigned back = 0; back < ISF_FRAMES; back++)
            usual += state->recent_isf[(state->newest - back) % RECENT_FRAMES][i];
        usual /= ISF_FRAMES + 1;
        isf[i] = 0.9f * state->words[WORD_ISF + i] + 0.1f * usual;
        state->isf_residual[i] = (isf[i] - usual - state->isf_residual[i] / 3) / 2;
    }
}

struct lag_trend {
    struct sorted lags;
    float least, greatest, newest, mean;
    bool voiced, steady, fading;
};

static struct lag_trend find_lag_trend(const struct loss_state *loss)
{
    float lags[RECENT_SUBFRAMES], sum = 0;
    for (int n = 0; n < RECENT_SUBFRAMES; n++) {
        lags[n] = (float)(loss->good_lags[n] >> 2);
        sum += lags[n];
    }
    const struct sorted sorted = sort(lags);
    const float *gains = loss->good_pitch_gains, least_gain = sort(gains).value[0];
    return (struct lag_trend){
        .lags = sorted,
        .least = sorted.value[0],
        .greatest = sorted.value[NEWEST],
        .newest = lags[NEWEST],
        .mean = floorf(sum / RECENT_SUBFRAMES),
        .voiced = gains[NEWEST] > 0.5f && gains[NEWEST - 1] > 0.5f,
        .steady = sorted.value[NEWEST] - sorted.value[0] < 10,
        .fading = least_gain < 0.4f && gains[NEWEST] == least_gain,
    };
}

static bool lag_is_plausible(const struct lag_trend *trend, float lag)
{
    const bool within = lag > trend->least && lag < trend->greatest;
    return (trend->steady && lag > trend->least - 5 && lag < trend->greatest + 5) ||
           (trend->voiced && fabsf(lag - trend->newest) < 10) ||
           (within && (trend->fading || trend->greatest - trend->least < 70 || lag > trend->mean));
}

/* Voiced speech keeps its pitch. Otherwise the lag is long and random, so as not to buzz. */
static float substitute_lag(const struct lag_trend *trend, uint16_t *seed)
{
    if (trend->voiced)
        return trend->newest;
    const float *longest = trend->lags.value + MEDIAN;
    const float spread = floorf(fminf(longest[2] - longest[0], 40) / 2);
    const float lag = floorf((longest[0] + longest[1] + longest[2]) / 3) +
                      floorf(spread * random_draw(seed) / 32768);
    return fminf(fmaxf(lag, trend->least), trend->greatest);
}

static void conceal_gains(struct amrwb_decoder_state *state, struct frame_plan *plan, int subframe)
{
    struct loss_state *loss = &state->loss;
    const struct fading *fading =
        &(plan->kind == KIND_LOST ? lost_fading : damaged_fading)[loss->severity];
    const float pitch_gain = fminf(sort(loss->pitch_gains).value[MEDIAN], 0.95f);
    float level = sort(loss->levels).value[MEDIAN];
    if (loss->unvoiced_frames <= 2) /* background noise is not faded */
        level *= fading->level / 32768;
    push(loss->pitch_gains, pitch_gain);
    push(loss->levels, level);
    plan->pitch_gain[subframe] = pitch_gain * fading->pitch_gain / 32768;
    plan->level[subframe] = level;

    float *roots = state->correction_roots;
    const float mean = sqrtf(sqrtf(roots[0] * roots[1] * roots[2] * roots[3]));
    const float less_3_db = 0.96605088f;
    push_correction_root(roots, fmaxf(mean * less_3_db, LEAST_CORRECTION_ROOT));
}

void amrwb_conceal(struct amrwb_decoder_state *state, struct frame_plan *plan)
{
    conceal_isf(state, plan->isf);
    const struct lag_trend trend = find_lag_trend(&state->loss);
    for (int subframe = 0; subframe < AMRWB_SUBFRAMES; subframe++) {
        float lag = (float)(plan->lag[subframe] >> 2);
        if (plan->kind == KIND_LOST || !lag_is_plausible(&trend, lag))
            lag = substitute_lag(&trend, &state->loss.lag_seed);
        plan->lag[subframe] = 4 * (int)lag;
        conceal_gains(state, plan, subframe);
    }
}
