/* Spectrum, voicing and amplitudes (TIA-102.BABA-A 5.2 and 5.3). */
#include "codecs/imbe/analysis.h"

#include "base/util.h"

enum {
    /* A frame with no pitch is measured at 160 Hz: fine enough to follow the formants. */
    APERIODIC_PITCH_CODE = 60,
    /* Some radios are reported to play pulses for a wholly unvoiced frame with these codes. */
    FIRST_PULSE_CODE = 128,
    LAST_PULSE_CODE = 183,

    FIRST_BAND = 1 << (IMBE_MAX_BANDS - 1),
    PERIOD_STEPS = 64, /* in a sample */
    HARMONIC_BITS = 14,
};
_Static_assert(IMBE_FFT_SIZE *PERIOD_STEPS == 1 << HARMONIC_BITS, "a period is a step per bin");

/* The least periodicity at which the first band may be voiced, and the others. */
static const float ANY_VOICE = 0.2f, FULL_VOICE = 0.48f;

/* The energy in the bins of a sinusoid of amplitude 1. */
static const float LOBE_ENERGY = 1.707f;

/* The standard's high-pass filter removes little but the offset. Here that is the window's own
 * spectrum, taken off the first bins. */
KERNEL void remove_offset(union imbe_block *spectrum)
{
    const vf offset = spectrum->bins[0].re;
    for (int m = 0; m < IMBE_OFFSET_BINS; m++)
        spectrum->bins[m].re -= offset * imbe_window_spectrum[m];
}

/* Returns the sum. A NaN, or a power far beyond the 16-bit scale, counts as silence. */
KERNEL vf measure_power(vf *power, const struct complex_vf *bins, int count)
{
    vf sums[2] = {0};
    for (int pair = 0; pair < count; pair += 2) {
#pragma GCC unroll 2
        for (int n = 0; n < 2; n++) {
            const struct complex_vf bin = bins[pair + n];
            const vf square = bin.re * bin.re + bin.im * bin.im;
            sums[n] += power[pair + n] = vf_where(vf_less(square, vf_splat(1e11f)), square);
        }
    }
    return sums[0] + sums[1];
}

/* Equations 38 to 42: quiet frames, and those with much above 2 kHz, are less readily voiced. */
KERNEL vf readiness_to_voice(struct imbe_memory *memory, vf low, vf high)
{
    const vf energy = low + high, last = memory->loudest;
    memory->loudest = vf_select(vf_less(last, energy), 0.5f * (last + energy),
                                vf_max(0.99f * last + 0.01f * energy, vf_splat(20000)));
    const vf loudness = (0.0025f * memory->loudest + energy) / (0.01f * memory->loudest + energy);
    return loudness * vf_sqrt(vf_min(low / (5 * high + 1e-9f), vf_splat(1)));
}

/* Harmonics lie at other bins in each lane, so this walks the bins and restarts a lane's sums as it
 * enters a harmonic. It leaves two 16-bit floats in each `power`: the harmonic's energy so far, and
 * below it the part of that which one sinusoid explains (equations 28 and 35). */
KERNEL void fit_harmonics(vf *power, const union imbe_block *spectrum, vi period_steps, vf spacing)
{
    /* The window's main lobe is (1 - d^2 / 8.25)^4 to within 0.008, at d bins from its peak. */
    const vf narrowing = spacing * spacing * (0x1p-64f / 8.25f);
    const vu step = (vu)period_steps << (32 - HARMONIC_BITS);
    vf re = {0}, im = {0}, weight = {0}, energy = {0};
    vi position = {0}; /* from the nearest harmonic, which are 2^32 apart */
#pragma GCC unroll 2
    for (int m = 1; m < IMBE_BINS; m++) {
        const vi last = position;
        position = (vi)((vu)position + step);
        const vmask same = vi_less(last, position);
        const vf distance = vf_from_int(position);
        vf lobe = vf_max(1 - distance * distance * narrowing, vf_splat(0.01f));
        lobe *= lobe;
        lobe *= lobe;
        re = vf_where(same, re) + lobe * spectrum->bins[m].re;
        im = vf_where(same, im) + lobe * spectrum->bins[m].im;
        weight = vf_where(same, weight) + lobe * lobe;
        energy = vf_where(same, energy) + power[m];
        const vf fit = (re * re + im * im) * vf_rough_inverse(weight);
        power[m] = (vf)(((vu)energy & 0xffff0000) | (vu)fit >> 16);
    }
}

struct band_test {
    vf threshold; /* equation 37, less its factors for the band and its past */
    vf fall;      /* from one band to the next */
    vmask periodic, fully_periodic;
};

KERNEL vmask is_voiced(const struct band_test *test, int band, vi last_voicing, vf energy, vf fit)
{
    const vmask was_voiced = vi_less(vi_splat(0), last_voicing & (FIRST_BAND >> band));
    const vf threshold = test->threshold * (1 - (float)band * test->fall) *
                         vf_select(was_voiced, vf_splat(0.5625f), vf_splat(0.45f));
    return vf_less(energy - fit, threshold * energy) &
           (band ? test->fully_periodic : test->periodic);
}

KERNEL int band_end(const struct imbe_analysis *analysis, int band)
{
    if (band == IMBE_MAX_BANDS - 1)
        return analysis->most_harmonics;
    return MIN(analysis->most_harmonics, IMBE_BAND_HARMONICS * (band + 1));
}

/* Leaves each harmonic's energy in its level, and returns the voicing. */
KERNEL vi decide_voicing(struct imbe_analysis *analysis, const vf *sums, vf spacing,
                         const struct band_test *test, vi last_voicing)
{
    /* Half a step short of the boundary, so that rounding cannot cross it. */
    vf boundary = vf_splat(1.5f - 0.5f / (1 << HARMONIC_BITS));
    for (int l = 0; l < analysis->most_harmonics; l++, boundary += 1) {
        const vi last_bin = vf_truncate(vf_min(boundary * spacing, vf_splat(IMBE_BINS - 1)));
        const vmask present = vi_less(vi_splat(l), analysis->harmonics);
        analysis->levels[l] = vf_where(present, vf_pick(sums, last_bin));
    }
    vi voicing = {0};
    for (int band = 0, l = 0; l < analysis->most_harmonics; band++) {
        vf energy = {0}, fit = {0};
        for (; l < band_end(analysis, band); l++) {
            energy += analysis->levels[l];
            fit += (vf)((vu)analysis->levels[l] << 16);
        }
        const vmask voiced = is_voiced(test, band, last_voicing, energy, fit);
        voicing |= (vi)vf_where(voiced, (vf)vi_splat(FIRST_BAND >> band));
    }
    const vmask pulses = vi_equal(voicing, vi_splat(0)) &
                         vi_less(vi_splat(FIRST_PULSE_CODE - 1), analysis->pitch) &
                         vi_less(analysis->pitch, vi_splat(LAST_PULSE_CODE + 1));
    return vi_select(pulses, vi_splat(FIRST_BAND), voicing);
}

/* Equations 43 and 44. Either way the decoder plays the energy that was measured. */
KERNEL void measure_levels(struct imbe_analysis *analysis, vi voicing, vf spacing)
{
    const vf per_bin = 1 / spacing;
    for (int band = 0, l = 0; l < analysis->most_harmonics; band++) {
        const vmask voiced = vi_less(vi_splat(0), voicing & (FIRST_BAND >> band));
        const vf scale = vf_select(voiced, vf_splat(1 / LOBE_ENERGY), per_bin);
        for (; l < band_end(analysis, band); l++)
            analysis->levels[l] = 0.5f * vf_rough_log2(analysis->levels[l] * scale + 0.0025f);
    }
}

/* Equations 45 and 47. */
KERNEL void quantise_pitch(struct imbe_analysis *analysis, vf period)
{
    analysis->pitch = vf_to_int(vf_clamp(2 * (period - imbe_period(0)), 0, IMBE_MAX_PITCH_CODE));
    analysis->harmonics = vf_truncate(vf_from_int((2 * analysis->pitch + 81) >> 3) * 0.9254f);
    int most = 0;
    for (int lane = 0; lane < LANES; lane++)
        most = MAX(most, analysis->harmonics[lane]);
    analysis->most_harmonics = most;
}

void imbe_analyse(struct imbe_analysis *analysis, struct imbe_memory *memory,
                  union imbe_block *signal)
{
    enum { HALF = IMBE_BINS / 2 };
    union imbe_block spectrum;
    vf power[IMBE_BINS];
    imbe_fft(&spectrum, signal);
    remove_offset(&spectrum);
    const vf low = measure_power(power, spectrum.bins, HALF);
    const struct imbe_pitch pitch = imbe_find_pitch(&memory->track, power, signal);
    const vf high = measure_power(power + HALF, spectrum.bins + HALF, HALF);

    const vmask periodic = vf_less(vf_splat(ANY_VOICE), pitch.periodicity);
    const vf period =
        vf_select(periodic, pitch.period, vf_splat(imbe_period(APERIODIC_PITCH_CODE)));
    quantise_pitch(analysis, period);
    const vi period_steps = vf_to_int(period * (float)PERIOD_STEPS);
    const vf spacing = (float)(1 << HARMONIC_BITS) / vf_from_int(period_steps); /* in bins */
    const struct band_test test = {
        .threshold = readiness_to_voice(memory, low, high),
        .fall = 0.3096f * 6.2831853f / period,
        .periodic = periodic,
        .fully_periodic = vf_less(vf_splat(FULL_VOICE), pitch.periodicity),
    };
    fit_harmonics(power, &spectrum, period_steps, spacing);
    memory->voicing = decide_voicing(analysis, power, spacing, &test, memory->voicing);
    measure_levels(analysis, memory->voicing, spacing);
}
