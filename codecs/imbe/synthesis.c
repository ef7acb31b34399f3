/* Voice and noise alike are sums of sinusoids. Each is drawn into a spectrum as a lobe of four
 * bins, one inverse FFT plays them all, and frames are cross-faded. Phase is not transmitted, so a
 * decoder is free in this: it stands for TIA-102.BABA-A 11.2 and 11.3. */
#include "codecs/imbe/synthesis.h"

#include "codecs/dsp/lanes.h"
#include "codecs/imbe/fft.h"

enum {
    /* An unvoiced harmonic is cut into parts no wider than NOISE_PART_BINS. Each part is a
     * sinusoid of random phase and frequency. */
    MAX_PARTS = 3,
    MAX_CUT_HARMONICS = 32,
    LEAD_IN = IMBE_SAMPLES - IMBE_REACH, /* samples before a frame begins to sound */
};
static const float NOISE_PART_BINS = 4.4f;

/* Noise power for each bin and unit amplitude (equation 121). */
static const float NOISE_POWER = 0.586f;

/* Harmonics that are all in phase make a buzz, with peaks 3 dB above those of real speech.
 * Spreading them by a 40th of a period each keeps a loud talker from clipping. */
static const uint32_t DISPERSION = UINT32_MAX / 40;

/* One sinusoid a lane. Real and imaginary parts lie side by side, as the unpack instructions leave
 * them. */
struct sinusoid {
    vf pairs[2];
    vi frequency; /* in steps of a lobe */
};

struct noise {
    vf parts;
    vf gain;
    vf part_width; /* in steps of a lobe */
    vu random;
};

KERNEL vu next_random(struct noise *noise)
{
    return noise->random = noise->random * 1664525 + 1013904223;
}

/* From 2 kHz up a sinusoid may fall anywhere in its part, or the noise would have a pitch. Lower
 * down the ear resolves it, and one that strays less keeps the spectrum truer. The top bits of
 * `random` serve for the phase. */
KERNEL vf random_frequency(const struct noise *noise, vf middle, vu random)
{
    const float full = 0.5f * IMBE_BINS * IMBE_LOBE_STEPS;
    const vf range = vf_min(middle, vf_splat(full)) * (noise->part_width * (0x1p-32f / full));
    return middle + vf_from_int((vi)(random << 8)) * range;
}

KERNEL struct sinusoid sinusoid_of(vf amplitude, vu phase, vf frequency)
{
    const struct complex_vf point = vf_polar(amplitude, phase);
    return (struct sinusoid){
        {INTRINSIC(unpacklo_ps)(point.re, point.im), INTRINSIC(unpackhi_ps)(point.re, point.im)},
        vf_truncate(frequency),
    };
}

KERNEL void draw(float *spectrum, const struct sinusoid *sinusoid, unsigned lane)
{
    const float *pair = (const float *)&sinusoid->pairs[lane / 2 % 2] + lane / 4 * 4 + lane % 2 * 2;
    const unsigned frequency = ((const unsigned *)&sinusoid->frequency)[lane];
    const float *lobe = imbe_lobes[frequency % IMBE_LOBE_STEPS];
    float *bins = spectrum + 2 * (size_t)(frequency / IMBE_LOBE_STEPS) - 2;
    double both;
    memcpy(&both, pair, sizeof(both));
#if LANES == 4
    const vf point = (vf)_mm_set1_pd(both);
    vf_store(bins, vf_load(bins) + point * vf_load(lobe));
    vf_store(bins + 4, vf_load(bins + 4) + point * vf_load(lobe + 4));
#else
    *(octet_vf *)bins += (octet_vf)_mm256_set1_pd(both) * *(const octet_vf *)lobe;
#endif
}

/* Equation 140: the less of a frame is voiced, the more its upper harmonics stray in phase. */
KERNEL vf phase_spread(const struct imbe_model *model)
{
    vf voiced = {0};
    for (int l = 0; l < model->most_harmonics; l++)
        voiced += vf_where(model->voiced[l], vf_splat(1));
    return 0.999f * (1 - voiced / vf_max(vf_from_int(model->harmonics), vf_splat(1)));
}

/* The voiced harmonics, and the first part of the others. */
static void draw_harmonics(float (*spectra)[IMBE_FFT_SIZE], const struct imbe_model *model,
                           struct noise noise, unsigned count)
{
    struct sinusoid sinusoids[IMBE_MAX_HARMONICS];
    const vf spacing = noise.part_width * noise.parts, spread = phase_spread(model);
    const vf to_first_part = 0.5f * (spacing - noise.part_width);
    vf centre = {0};
    vu phase = {0};
    for (int l = 0; l < model->most_harmonics; l++) {
        centre += spacing;
        phase += model->phase - (uint32_t)l * DISPERSION;
        const vmask voiced = model->voiced[l];
        const vu random = next_random(&noise);
        const vmask upper = vi_less(model->harmonics, vi_splat(4 * (l + 1)));
        const vi stray = vf_truncate(vf_where(upper, spread) * vf_from_int((vi)random));
        sinusoids[l] = sinusoid_of(
            model->amplitudes[l] * vf_select(voiced, vf_splat(1), noise.gain),
            phase + (vu)vi_select(voiced, stray, (vi)random),
            vf_select(voiced, centre, random_frequency(&noise, centre - to_first_part, random)));
    }
    /* Neighbours overlap, and a load would wait for the store before it. */
    for (int first = 0; first < 2; first++) {
        for (unsigned lane = 0; lane < count; lane++) {
            const int harmonics = model->harmonics[lane];
            for (int l = first; l < harmonics; l += 2)
                draw(spectra[lane], &sinusoids[l], lane);
        }
    }
}

static void draw_noise_part(float (*spectra)[IMBE_FFT_SIZE], const struct imbe_model *model,
                            struct noise noise, int part)
{
    const vmask has_part = vf_less(vf_splat((float)part), noise.parts);
    const vi harmonics = (vi)vf_where(has_part, (vf)model->harmonics);
    const vf spacing = noise.part_width * noise.parts;
    vf middle = 0.5f * spacing + ((float)part + 0.5f) * noise.part_width;
    struct sinusoid sinusoids[MAX_CUT_HARMONICS];
    vu wanted = {0};
    for (int l = 0; vmask_bits(vi_less(vi_splat(l), harmonics)); l++, middle += spacing) {
        const vu random = next_random(&noise);
        sinusoids[l] = sinusoid_of(model->amplitudes[l] * noise.gain, random,
                                   random_frequency(&noise, middle, random));
        const vmask noisy = vi_less(vi_splat(l), harmonics) & ~model->voiced[l];
        wanted |= (vu)vf_where(noisy, (vf)vi_splat((int32_t)(1U << l)));
    }
    for (unsigned lanes = vmask_bits(has_part); lanes; lanes &= lanes - 1) {
        const unsigned lane = __builtin_ctz(lanes);
        for (unsigned rest = wanted[lane]; rest; rest &= rest - 1)
            draw(spectra[lane], &sinusoids[__builtin_ctz(rest)], lane);
    }
}

KERNEL void draw_spectra(float (*spectra)[IMBE_FFT_SIZE], const struct imbe_model *model,
                         unsigned count)
{
    const vf spacing = IMBE_FFT_SIZE / model->period;
    struct noise noise = {.parts = vf_floor(spacing * (1 / NOISE_PART_BINS)) + 1};
    noise.gain = vf_sqrt(NOISE_POWER * spacing / noise.parts);
    noise.part_width = IMBE_LOBE_STEPS * spacing / noise.parts;
    noise.random = model->seed;
    draw_harmonics(spectra, model, noise, count);
    for (int part = 1; part < MAX_PARTS; part++) {
        noise.random = (noise.random ^ noise.random >> 15) * 0x2c1b3c6d;
        draw_noise_part(spectra, model, noise, part);
    }
}

/* One vector of samples for each call, from `first` samples into the window. The window goes on
 * first: afterwards the compiler could fuse it with the addition for some calls and not others. */
KERNEL void windowed_rows(vf rows[LANES], const union imbe_block *signal, int first)
{
    const vf *samples = signal->samples + (first - IMBE_REACH + IMBE_FFT_SIZE) % IMBE_FFT_SIZE;
#pragma GCC unroll 16
    for (int n = 0; n < LANES; n++)
        rows[n] = samples[n] * imbe_synthesis_window[first + n];
    lanes_transpose(rows);
}

KERNEL vf limit(vf samples)
{
    return vf_clamp(samples, -INT16_MAX, INT16_MAX);
}

KERNEL void overlap_and_add(float *const pcm[], float *const overlap[],
                            const union imbe_block *signal, unsigned count)
{
    vf rows[LANES];
    for (unsigned lane = 0; lane < count; lane++) {
#pragma GCC unroll 12
        for (int n = 0; n < LEAD_IN; n += LANES)
            vf_store(pcm[lane] + n, limit(vf_load(overlap[lane] + n)));
    }
    for (int n = LEAD_IN; n < IMBE_SAMPLES; n += LANES) {
        windowed_rows(rows, signal, n - LEAD_IN);
#pragma GCC unroll 16
        for (unsigned lane = 0; lane < LANES; lane++) {
            if (lane == count)
                break;
            const vf last = n < IMBE_REACH ? vf_load(overlap[lane] + n) : vf_splat(0);
            vf_store(pcm[lane] + n, limit(rows[lane] + last));
        }
    }
    for (int n = 0; n < IMBE_REACH; n += LANES) {
        windowed_rows(rows, signal, IMBE_REACH + n);
#pragma GCC unroll 16
        for (unsigned lane = 0; lane < LANES; lane++) {
            if (lane == count)
                break;
            vf_store(overlap[lane] + n, rows[lane]);
        }
    }
}

void imbe_synthesise(float *const pcm[], float *const overlap[], const struct imbe_model *model,
                     unsigned count)
{
    union imbe_block signal, spectrum;
    float(*spectra)[IMBE_FFT_SIZE] = (float(*)[IMBE_FFT_SIZE])signal.samples;
#pragma GCC unroll 16
    for (int n = 0; n < IMBE_FFT_SIZE; n++)
        signal.samples[n] = vf_splat(0);
    draw_spectra(spectra, model, count);

    void *rows[LANES];
    for (int lane = 0; lane < LANES; lane++)
        rows[lane] = spectra[lane];
    lanes_load(spectrum.samples, rows, 0, IMBE_FFT_SIZE);
    imbe_inverse_fft(&signal, &spectrum);
    overlap_and_add(pcm, overlap, &signal, count);
}
