/* Spectrum, voicing and amplitudes (TIA-102.BABA-A 5.2 and 5.3). */
#include "codecs/imbe/analysis.h"

#include "base/util.h"

/* By bin: sums over the bins of its harmonic, up to and with that one. */
struct running_sums {
    vf energy[IMBE_BINS];
    vf fit[IMBE_BINS];
    vf weight[IMBE_BINS];
};

static void apply_window(union imbe_block *signal)
{
    vf *after = signal->samples, *before = after + IMBE_FFT_SIZE - IMBE_REACH;
    const float *window = imbe_analysis_window;
    vf mean = {0};
    for (int n = 0; n < IMBE_REACH; n++) {
        before[n] = vf_clamp(before[n], -65536, 65536);
        after[n] = vf_clamp(after[n], -65536, 65536);
        mean += before[n] * window[n] + after[n] * window[IMBE_REACH + n];
    }
    for (int n = 0; n < IMBE_REACH; n++) {
        before[n] = (before[n] - mean) * (0.5f * window[n]);
        after[n] = (after[n] - mean) * (0.5f * window[IMBE_REACH + n]);
    }
    for (int n = IMBE_REACH; n < IMBE_FFT_SIZE - IMBE_REACH; n++)
        signal->samples[n] = vf_splat(0);
}

static vf voicing_bias(struct imbe_memory *memory, vf *power, const union imbe_block *spectrum)
{
    vf halves[2] = {0};
    for (int m = 0; m < IMBE_BINS; m++) {
        power[m] = spectrum->bins[m].re * spectrum->bins[m].re +
                   spectrum->bins[m].im * spectrum->bins[m].im;
        halves[m / 64] += power[m];
    }
    const vf energy = halves[0] + halves[1], last = memory->loudest;
    memory->loudest = vf_select(vf_less(last, energy), 0.5f * (last + energy),
                                vf_max(0.99f * last + 0.01f * energy, vf_splat(20000)));
    const vf quietness = (0.0025f * memory->loudest + energy) / (0.01f * memory->loudest + energy);
    return quietness * vf_sqrt(vf_min(halves[0] / (5 * halves[1] + 1e-9f), vf_splat(1)));
}

static void fit_harmonics(struct running_sums *sums, const union imbe_block *spectrum,
                          const vf *power, vf spacing)
{
    vf re = {0}, im = {0}, weight = {0}, energy = {0}, offset = {0};
    const vf inverse = 1 / spacing;
    vi last = {0};
    for (int m = 1; m < IMBE_BINS; m++) {
        const vi l = vf_truncate((float)m * inverse + 0.5f);
        const vmask same = vi_equal(l, last);
        last = l;
        offset = (float)m - vf_from_int(l) * spacing;
        vf lobe = vf_max(1 - offset * offset * (1 / 8.25f), vf_splat(0));
        lobe *= lobe;
        lobe *= lobe;
        re = vf_where(same, re) + lobe * spectrum->bins[m].re;
        im = vf_where(same, im) + lobe * spectrum->bins[m].im;
        weight = vf_where(same, weight) + lobe * lobe;
        energy = vf_where(same, energy) + power[m];
        sums->energy[m] = energy;
        sums->fit[m] = re * re + im * im;
        sums->weight[m] = weight;
    }
}

void imbe_analyse(struct imbe_analysis *analysis, struct imbe_memory *memory,
                  union imbe_block *signal)
{
    union imbe_block spectrum;
    vf power[IMBE_BINS];
    apply_window(signal);
    imbe_fft(&spectrum, signal);
    const vf bias = voicing_bias(memory, power, &spectrum);
    struct imbe_pitch pitch = imbe_find_pitch(&memory->track, power, signal);
    const vmask aperiodic = vf_less(vf_splat(.8f), pitch.error);
    pitch.period = vf_select(aperiodic, vf_splat(imbe_period(80)), pitch.period);
    analysis->pitch = vf_to_int(vf_clamp(2 * pitch.period - 39.5f, 0, IMBE_MAX_PITCH_CODE));
    analysis->harmonics = vf_truncate(vf_from_int((2 * analysis->pitch + 81) >> 3) * 0.9254f);
    int most = 0;
    for (int lane = 0; lane < LANES; lane++)
        most = MAX(most, analysis->harmonics[lane]);
    analysis->most_harmonics = most;

    const vf spacing = IMBE_FFT_SIZE / pitch.period;
    struct running_sums sums;
    fit_harmonics(&sums, &spectrum, power, spacing);
    vf as_voiced[IMBE_ROW], as_noise[IMBE_ROW], energy[12] = {0}, fit[12] = {0};
    vf edge = -vf_floor(-0.5f * spacing);
    for (int l = 0; l < most; l++) {
        const vf next = vf_min(-vf_floor(-(l + 1.5f) * spacing), vf_splat(IMBE_BINS));
        const vi bin = vf_to_int(next) - 1;
        const vmask present = vi_less(vi_splat(l), analysis->harmonics);
        const vf e = vf_pick(sums.energy, bin),
                 w = vf_max(vf_pick(sums.weight, bin), vf_splat(.5f));
        energy[MIN(l / 3, 11)] += vf_where(present, e);
        fit[MIN(l / 3, 11)] += vf_where(present, vf_pick(sums.fit, bin) / w);
        as_voiced[l] = e / (w + 0 * (1.707f - w));
        as_noise[l] = e / (vf_max(next - edge, vf_splat(1)) * (1 - 0) + 0 * spacing);
        edge = next;
    }
    vi voicing = {0};
    for (int k = 0; k < 12; k++) {
        const int flag = 1 << (11 - k);
        vf threshold = vf_select(vi_less(vi_splat(0), memory->voicing & flag), vf_splat(.5625f),
                                 vf_splat(.45f));
        threshold *= bias * (1 - 0.3096f * 6.2832f * k / pitch.period);
        vmask voiced = vf_less(energy[k] - fit[k], threshold * energy[k]) & ~aperiodic;
        if (k)
            voiced &= vf_less(pitch.error, vf_splat(.6f));
        voicing |= (vi)vf_where(voiced, (vf)vi_splat(flag));
        for (int l = 3 * k; l < (k == 11 ? most : MIN(most, 3 * k + 3)); l++)
            analysis->levels[l] =
                0.5f * vf_rough_log2(vf_select(voiced, as_voiced[l], as_noise[l]) + 0.0025f);
    }
    memory->voicing = voicing;
}
