/* The standard's error function, on an autocorrelation taken from the spectrum that the rest of the
 * analysis needs anyway. The spectrum is partly flattened first, so that no one formant decides.
 * That makes the choice safe enough to do without the standard's two frames of look-ahead. */
#include "codecs/imbe/pitch.h"

/* Lags and periods count half samples here. */
enum { SHORTEST = 40, LONGEST = 244, LAST_LAG = 300 };

/* The sum of the analysis window's squares. */
static const float WINDOW_POWER = 0.006666f;

static void flatten(vf *flat, const vf *power)
{
    const float keep = 0.8f;
    vf level = {0};
    for (int m = IMBE_BINS - 1; m >= 0; m--)
        flat[m] = level = keep * level + power[m];
    level = vf_splat(0);
    flat[0] = flat[1] = level;
    for (int m = 2; m < IMBE_BINS; m++) {
        level = keep * level + power[m];
        const float x = m / 40.f;
        flat[m] = power[m] * vf_rough_exp2(-.5f * vf_rough_log2(flat[m] + level + 1e-3f)) /
                  (1 + x * x * x * x);
    }
}

/* Doubles the resolution of the lags, which mirror about IMBE_BINS. */
static void interpolate(vf *fine, vf *lags)
{
    for (int t = IMBE_BINS + 1; t <= LAST_LAG / 2 + 2; t++)
        lags[t] = lags[IMBE_FFT_SIZE - t];
    const vf scale = 2 * WINDOW_POWER / (lags[0] + 1e-9f);
    for (int t = SHORTEST / 2 - 1; t <= LAST_LAG / 2; t++) {
        fine[2 * t] = scale * lags[t];
        fine[2 * t + 1] =
            scale * (0.58f * (lags[t] + lags[t + 1]) - 0.08f * (lags[t - 1] + lags[t + 2]));
    }
}

struct imbe_pitch imbe_find_pitch(struct imbe_track *track, const vf power[IMBE_BINS],
                                  union imbe_block *scratch)
{
    vf flat[IMBE_BINS], lags[LAST_LAG / 2 + 3], fine[LAST_LAG + 2], errors[LONGEST + 2];
    flatten(flat, power);
    imbe_cosine_transform(lags, flat, scratch);
    interpolate(fine, lags);
    for (int p = SHORTEST - 1; p <= LONGEST + 1; p++) {
        vf sum = {0};
        for (int t = p; t <= 300; t += p)
            sum += fine[t];
        errors[p] = 1 - sum * (0.5f * p / __builtin_fmaxf(1 - 0.5f * p * WINDOW_POWER, .3f));
    }
    vf best = vf_splat(1e9f);
    vi choice = vi_splat(SHORTEST);
    const vf inverse = 0.5f / track->period;
    for (int p = SHORTEST; p <= LONGEST; p++) {
        const vf away = vf_min(vf_abs((float)p * inverse - 1) * 4.f, vf_splat(1));
        const vf cost = (vf_max(errors[p], vf_splat(0)) + .1f) * __builtin_powf(p, .4f) *
                        (1 + 1.f * track->trust * away);
        choice = vi_select(vf_less(cost, best), vi_splat(p), choice);
        best = vf_min(cost, best);
    }
    const vf before = vf_pick(errors, choice - 1), at = vf_pick(errors, choice),
             after = vf_pick(errors, choice + 1);
    const vf offset =
        vf_clamp(0.5f * (before - after) / vf_max(before + after - 2 * at, vf_splat(1e-6f)), -1, 1);
    const struct imbe_pitch pitch = {0.5f * (vf_from_int(choice) + offset), at};
    const vf trust = vf_clamp((.7f - at) * 2.f, 0, 1), old = track->trust * .5f;
    track->period = vf_select(vf_less(trust, old), track->period, pitch.period);
    track->trust = vf_max(trust, old);
    return pitch;
}
