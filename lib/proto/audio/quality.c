#include "lib/proto/audio/quality.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "base/util.h"
#include "codecs/codec.h"
#include "codecs/dsp/simd.h"

/* The measure's own constants: a segment is 30 frames, or 384 ms. */
enum { RATE = 10000, FRAME = 256, HOP = 128, FFT_BITS = 9, FFT = 512, BANDS = 15, SEGMENT = 30 };
#define TINY 1e-9f
#define SILENCE_BELOW_PEAK 1e-4 /* 40 dB */
#define CLIP_FACTOR 6.623413f   /* 1 + 15 dB */

/* One frame's amplitude in each third of an octave, padded to whole vectors. */
struct bands {
    float amplitude[ROUND_UP(BANDS, LANES)];
};

struct comparison {
    struct clip source, heard;
    size_t *speech; /* where each frame that is not silence starts in the source */
    size_t speech_frames;
    float *joined; /* those frames, overlapped and added */
    struct bands *source_bands, *heard_bands;
    float window[FRAME], cosine[FFT / 2], sine[FFT / 2];
    int reversed[FRAME], band_edge[BANDS + 1];
};

static void make_tables(struct comparison *c)
{
    for (int n = 0; n < FRAME; n++) {
        c->window[n] = 0.5 - 0.5 * cos(2 * M_PI * (n + 1) / (FRAME + 1));
        for (int bit = 0; bit < FFT_BITS; bit++)
            c->reversed[n] |= (n >> bit & 1) << (FFT_BITS - 1 - bit);
    }
    for (int n = 0; n < FFT / 2; n++) {
        c->cosine[n] = cos(2 * M_PI * n / FFT);
        c->sine[n] = -sin(2 * M_PI * n / FFT);
    }
    for (int band = 0; band <= BANDS; band++)
        c->band_edge[band] = (int)lrint(150 * exp2((band - 0.5) / 3) * FFT / RATE);
}

/* Radix 2, a frame a lane, from input in bit-reversed order. */
static void transform(const struct comparison *c, vf real[FFT], vf imaginary[FFT])
{
    for (int half = 1; half < FFT; half *= 2) {
        for (int k = 0; k < half; k++) {
            const float cosine = c->cosine[k * FFT / 2 / half], sine = c->sine[k * FFT / 2 / half];
            for (int top = k; top < FFT; top += 2 * half) {
                const vf turned_real = real[top + half] * cosine - imaginary[top + half] * sine;
                const vf turned = real[top + half] * sine + imaginary[top + half] * cosine;
                real[top + half] = real[top] - turned_real;
                imaginary[top + half] = imaginary[top] - turned;
                real[top] += turned_real;
                imaginary[top] += turned;
            }
        }
    }
}

static float sample_at(const struct clip *clip, ptrdiff_t n)
{
    return n >= 0 && (size_t)n < clip->count ? clip->samples[n] : 0;
}

/* The bands of what is left of a delayed clip when the source's silences are cut out. */
static void analyse(const struct comparison *c, const struct clip *clip, int delay,
                    struct bands *out)
{
    memset(c->joined, 0, (c->speech_frames + LANES) * HOP * sizeof(float));
    for (size_t frame = 0; frame < c->speech_frames; frame++)
        for (int n = 0; n < FRAME; n++)
            c->joined[frame * HOP + n] +=
                c->window[n] * sample_at(clip, (ptrdiff_t)c->speech[frame] + n + delay);

    for (size_t first = 0; first < c->speech_frames; first += LANES) {
        vf real[FFT] = {0}, imaginary[FFT] = {0};
        for (int n = 0; n < FRAME; n++)
            for (int lane = 0; lane < LANES; lane++)
                real[c->reversed[n]][lane] = c->window[n] * c->joined[(first + lane) * HOP + n];
        transform(c, real, imaginary);
        for (int band = 0; band < BANDS; band++) {
            vf power = {0};
            for (int bin = c->band_edge[band]; bin < c->band_edge[band + 1]; bin++)
                power += real[bin] * real[bin] + imaginary[bin] * imaginary[bin];
            for (int lane = 0; lane < LANES; lane++)
                out[first + lane].amplitude[band] = sqrtf(power[lane]);
        }
    }
}

static vf segment_product(const vf a[SEGMENT], const vf b[SEGMENT])
{
    vf sum = {0};
    for (int n = 0; n < SEGMENT; n++)
        sum += a[n] * b[n];
    return sum;
}

static vf segment_norm(const vf segment[SEGMENT])
{
    return vf_sqrt(segment_product(segment, segment)) + TINY;
}

/* The correlation of two envelopes, a band a lane, after scaling and clipping the heard one. */
static vf segment_score(const struct bands *source, const struct bands *heard, int first_band)
{
    vf x[SEGMENT], y[SEGMENT], x_sum = {0}, y_sum = {0};
    for (int n = 0; n < SEGMENT; n++) {
        x[n] = vf_load(source[n].amplitude + first_band);
        y[n] = vf_load(heard[n].amplitude + first_band);
    }
    const vf scale = segment_norm(x) / segment_norm(y);
    for (int n = 0; n < SEGMENT; n++) {
        y[n] = vf_min(y[n] * scale, x[n] * CLIP_FACTOR);
        x_sum += x[n];
        y_sum += y[n];
    }
    for (int n = 0; n < SEGMENT; n++) {
        x[n] -= x_sum * (1.0f / SEGMENT);
        y[n] -= y_sum * (1.0f / SEGMENT);
    }
    return segment_product(x, y) / (segment_norm(x) * segment_norm(y));
}

static double score(const struct comparison *c, int delay)
{
    analyse(c, &c->heard, delay, c->heard_bands);
    const size_t segments = c->speech_frames - SEGMENT + 1;
    double sum = 0;
    for (size_t first = 0; first < segments; first++) {
        for (int band = 0; band < BANDS; band += LANES) {
            const vf scores = segment_score(c->source_bands + first, c->heard_bands + first, band);
            for (int lane = 0; lane < LANES; lane++)
                sum += scores[lane];
        }
    }
    return sum / (double)(segments * BANDS);
}

/* A vocoder keeps no waveform to correlate, so the delay is the one that scores best. */
static int best_delay(const struct comparison *c, int low, int high, int step, double *best_score)
{
    int best = low;
    *best_score = -INFINITY;
    for (int delay = low; delay <= high; delay += step) {
        const double candidate = score(c, delay);
        if (candidate > *best_score) {
            *best_score = candidate;
            best = delay;
        }
    }
    return best;
}

struct biquad {
    double b0, b1, a1, a2, memory[2];
};

/* `sign` is 1 for a low-pass and -1 for a high-pass. */
static struct biquad butterworth_section(double hz, int sign, int section)
{
    const double angle = 2 * M_PI * hz / RATE;
    const double damping = sin(angle) * cos(M_PI * (2 * section + 1) / 8), a0 = 1 + damping;
    const double b0 = (1 - sign * cos(angle)) / 2 / a0;
    return (struct biquad){b0, 2 * sign * b0, -2 * cos(angle) / a0, (1 - damping) / a0, {0}};
}

static double telephone_band_energy(const struct clip *clip, int delay, size_t count)
{
    struct biquad filters[] = {butterworth_section(300, -1, 0), butterworth_section(300, -1, 1),
                               butterworth_section(3400, 1, 0), butterworth_section(3400, 1, 1)};
    double energy = TINY;
    for (size_t n = 0; n < count; n++) {
        double value = sample_at(clip, (ptrdiff_t)n + delay);
        for (struct biquad *f = filters; f < filters + ARRAY_SIZE(filters); f++) {
            const double in = value;
            value = f->b0 * in + f->memory[0];
            f->memory[0] = f->b1 * in - f->a1 * value + f->memory[1];
            f->memory[1] = f->b0 * in - f->a2 * value;
        }
        energy += value * value;
    }
    return energy;
}

static double frame_energy(const struct comparison *c, size_t start)
{
    double energy = 0;
    for (int n = 0; n < FRAME; n++) {
        const double value = c->window[n] * c->source.samples[start + n];
        energy += value * value;
    }
    return energy;
}

static bool find_speech(struct comparison *c, struct error *error)
{
    const size_t capacity = c->source.count / HOP + LANES;
    c->speech = calloc(capacity, sizeof(*c->speech));
    c->joined = calloc(capacity * HOP, sizeof(*c->joined));
    c->source_bands = calloc(capacity, sizeof(*c->source_bands));
    c->heard_bands = calloc(capacity, sizeof(*c->heard_bands));
    if (!c->speech || !c->joined || !c->source_bands || !c->heard_bands)
        return failure(error, "no memory to compare the speech");

    double peak = 0;
    for (size_t start = 0; start + FRAME <= c->source.count; start += HOP)
        peak = fmax(peak, frame_energy(c, start));
    for (size_t start = 0; start + FRAME <= c->source.count; start += HOP)
        if (frame_energy(c, start) > peak * SILENCE_BELOW_PEAK)
            c->speech[c->speech_frames++] = start;
    return c->speech_frames >= SEGMENT ||
           failure(error, "too little speech to judge: at least 0.4 s is needed");
}

static double bessel_i0(double x)
{
    double sum = 1, term = 1;
    for (int k = 1; k < 16; k++) {
        term *= x * x / (4.0 * k * k);
        sum += term;
    }
    return sum;
}

/* The top band straddles 4 kHz, so scores depend on the resampler's slope. This is the customary
 * one for the measure: a sinc of ten zeros a side, under a Kaiser window of beta 5. */
static bool resample(struct clip *out, const struct clip *in, unsigned rate, struct error *error)
{
    enum { ZEROS = 10, STEPS = 400, BETA = 5 };
    float taps[ZEROS * STEPS + 1] = {1};
    for (int n = 1; n <= ZEROS * STEPS; n++) {
        const double x = (double)n / STEPS, window = BETA * sqrt(1 - x * x / (ZEROS * ZEROS));
        taps[n] = sin(M_PI * x) / (M_PI * x) * bessel_i0(window) / bessel_i0(BETA);
    }
    if (!clip_create(out, ((uint64_t)in->count * rate + in->rate - 1) / in->rate, rate, error))
        return false;
    const double stride = (double)in->rate / rate, cutoff = fmin(1, 1 / stride);
    for (size_t n = 0; n < out->count; n++) {
        const double centre = (double)n * stride;
        const ptrdiff_t last = (ptrdiff_t)(centre + ZEROS / cutoff);
        double sum = 0;
        for (ptrdiff_t k = (ptrdiff_t)ceil(centre - ZEROS / cutoff); k <= last; k++)
            sum += sample_at(in, k) * taps[lrint(fabs((double)k - centre) * cutoff * STEPS)];
        out->samples[n] = sum * cutoff;
    }
    return true;
}

static bool to_telephone_band(struct clip *out, const struct clip *in, struct error *error)
{
    struct clip narrow;
    const bool done =
        resample(&narrow, in, CODEC_RATE, error) && resample(out, &narrow, RATE, error);
    clip_free(&narrow);
    return done;
}

bool quality_measure(struct speech_quality *quality, const struct clip *source,
                     const struct clip *heard, struct error *error)
{
    struct comparison c = {0};
    make_tables(&c);
    const bool ready = to_telephone_band(&c.source, source, error) &&
                       to_telephone_band(&c.heard, heard, error) && find_speech(&c, error);
    if (ready) {
        analyse(&c, &c.source, 0, c.source_bands);
        int delay = best_delay(&c, -500, 4000, 150, &quality->stoi);
        delay = best_delay(&c, delay - 120, delay + 120, 40, &quality->stoi);
        delay = best_delay(&c, delay - 30, delay + 30, 10, &quality->stoi);
        quality->delay_ms = delay * 1000.0 / RATE;
        quality->level_db = 10 * log10(telephone_band_energy(&c.heard, delay, c.source.count) /
                                       telephone_band_energy(&c.source, 0, c.source.count));
    }
    clip_free(&c.source);
    clip_free(&c.heard);
    free(c.speech);
    free(c.joined);
    free(c.source_bands);
    free(c.heard_bands);
    return ready;
}
