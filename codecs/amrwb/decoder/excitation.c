/* Builds and enhances the excitation (TS 26.190 clause 6.1).
 *
 * Each step runs for every call before the next begins. That gives stores time to reach the cache
 * before the next step reads them at other alignments. */
#include <math.h>

#include "base/util.h"
#include "codecs/amrwb/decoder/adaptive.h"
#include "codecs/amrwb/decoder/batch.h"
#include "codecs/amrwb/decoder/pulses.h"

#define MAX_EXCITATION 32767.0f

/* What a subframe's two vectors are weighted by, a call a lane. */
struct weights {
    vf pitch, code;   /* into the history */
    vf smoothed_code; /* into the synthesis */
    vf neighbour;     /* likewise, of the innovation a sample to each side */
    vf sparseness;    /* 0 calls for the most dispersion, 2 for none */
};

KERNEL float *subframe_start(struct excitation_row *row, int subframe)
{
    return (float *)&row->history[FRAME_VECTORS + subframe * SUBFRAME_VECTORS];
}

KERNEL float *pulses_start(struct excitation_row *row)
{
    return (float *)&row->pulses[1 + SUBFRAME_VECTORS];
}

KERNEL float sum_of_lanes(vf parts)
{
    float sum = 0;
    for (int lane = 0; lane < LANES; lane++)
        sum += parts[lane];
    return sum;
}

KERNEL float energy_of(const vf *signal, int vectors)
{
    vf sum = {0};
    for (int n = 0; n < vectors; n++)
        sum += signal[n] * signal[n];
    return sum_of_lanes(sum);
}

/* The standard's random sequence, cut to its top bits. Each lane jumps LANES draws at a time. */
static void fill_random(vf *out, int vectors, uint16_t *seed, int dropped_bits)
{
    vu draws;
    uint32_t multiplier = 1, increment = 0;
    for (int lane = 0; lane < LANES; lane++) {
        draws[lane] = (uint16_t)random_draw(seed);
        multiplier *= RANDOM_MULTIPLIER;
        increment = increment * RANDOM_MULTIPLIER + RANDOM_INCREMENT;
    }
    for (int n = 0; n < vectors; n++) {
        out[n] = vf_from_int((vi)(draws << 16) >> (16 + dropped_bits));
        *seed = (uint16_t)draws[LANES - 1];
        draws = draws * multiplier + increment;
    }
}

static void make_comfort_noise(vf noise[FRAME_VECTORS], float energy, uint16_t *seed)
{
    fill_random(noise, FRAME_VECTORS, seed, 4);
    const float scale = sqrtf(energy / energy_of(noise, FRAME_VECTORS));
    for (int n = 0; n < FRAME_VECTORS; n++)
        noise[n] *= scale;
}

void decoder_load_excitation(struct decoder_batch *batch)
{
    for (unsigned lane = 0; lane < batch->count; lane++) {
        struct decoder_state *state = batch->jobs[lane].state;
        struct excitation_row *row = &batch->rows[lane];
        if (batch->plans[lane].kind == KIND_NOISE) {
            make_comfort_noise(row->history + FRAME_VECTORS, batch->plans[lane].noise_energy,
                               &state->noise.seed);
            continue;
        }
#pragma GCC unroll 64
        for (int n = 0; n < FRAME_VECTORS; n++)
            row->history[n] = vf_load(state->excitation + n * LANES);
#pragma GCC unroll 32
        for (int n = 0; n <= SUBFRAME_VECTORS; n++)
            row->pulses[n] = vf_splat(0);
        row->innovation[0] = row->innovation[1 + SUBFRAME_VECTORS] = vf_splat(0);
    }
}

void decoder_save_excitation(struct decoder_batch *batch)
{
    vf energies[LANES] = {0};
    for (unsigned lanes = batch->speech_lanes; lanes; lanes &= lanes - 1) {
        const int lane = FIRST_LANE(lanes);
        struct decoder_state *state = batch->jobs[lane].state;
        vf sums[2] = {0};
#pragma GCC unroll 64
        for (int n = 0; n < FRAME_VECTORS; n++) {
            const vf samples = batch->rows[lane].history[FRAME_VECTORS + n];
            vf_store(state->excitation + n * LANES, samples);
            sums[n & 1] += samples * samples;
        }
        energies[lane] = sums[0] + sums[1];
    }
    const vf energy = lanes_sum(energies);
    for (unsigned lanes = batch->speech_lanes; lanes; lanes &= lanes - 1) {
        struct decoder_state *state = batch->jobs[FIRST_LANE(lanes)].state;
        state->newest = (state->newest + 1) % RECENT_FRAMES;
        state->recent_energy[state->newest] = energy[FIRST_LANE(lanes)];
    }
}

static void find_pulses(struct decoder_batch *batch, int subframe)
{
    for (unsigned lanes = batch->speech_lanes; lanes; lanes &= lanes - 1) {
        const int lane = FIRST_LANE(lanes);
        vf *pulses = (vf *)pulses_start(&batch->rows[lane]);
        if (batch->plans[lane].kind == KIND_LOST) {
            struct decoder_state *state = batch->jobs[lane].state;
            fill_random(pulses, SUBFRAME_VECTORS, &state->loss.innovation_seed, 3);
            for (int n = 0; n < SUBFRAME_VECTORS; n++)
                pulses[n] /= 512;
            continue;
        }
#pragma GCC unroll 16
        for (int n = 0; n < SUBFRAME_VECTORS; n++)
            pulses[n] = vf_splat(0);
        place_pulses((float *)pulses, batch->plans[lane].mode,
                     &batch->fields[AMRWB_FIELD(subframe, AMRWB_TRACK)], lane);
    }
}

/* Continues each history for a subframe and one sample, which the smoothing filter needs. */
static void repeat_history(struct decoder_batch *batch, int subframe)
{
    const vi lags = (vi)batch->plan[PLAN_LAG + subframe];
    const unsigned short_lags =
        vmask_bits(vi_less(lags, vi_splat(4 * LONG_BLOCK_LEAST_LAG))) & batch->speech_lanes;
    for (int first = 0; first < AMRWB_SUBFRAME; first += LONG_BLOCK) {
        for (unsigned lanes = batch->speech_lanes & ~short_lags; lanes; lanes &= lanes - 1) {
            const int lane = FIRST_LANE(lanes);
            repeat_pitch(subframe_start(&batch->rows[lane], subframe) + first, LONG_BLOCK,
                         batch->plans[lane].lag[subframe]);
        }
    }
    for (int first = 0; short_lags && first < AMRWB_SUBFRAME; first += SHORT_BLOCK) {
        for (unsigned lanes = short_lags; lanes; lanes &= lanes - 1) {
            const int lane = FIRST_LANE(lanes);
            repeat_pitch(subframe_start(&batch->rows[lane], subframe) + first, SHORT_BLOCK,
                         batch->plans[lane].lag[subframe]);
        }
    }
    vf terms[LANES] = {0};
    for (unsigned lanes = batch->speech_lanes; lanes; lanes &= lanes - 1) {
        const int lane = FIRST_LANE(lanes);
        terms[lane] = repeat_pitch_terms(subframe_start(&batch->rows[lane], subframe + 1),
                                         batch->plans[lane].lag[subframe]);
    }
    const vf ahead = lanes_sum(terms);
    for (unsigned lane = 0; lane < batch->count; lane++)
        if (batch->speech_lanes >> lane & 1)
            *subframe_start(&batch->rows[lane], subframe + 1) = ahead[lane];
}

/* Fills each row's `innovation` with its pulses, tilted and made periodic. Returns the energies. */
static vf shape_innovation(struct decoder_batch *batch, int subframe)
{
    const float periodicity = 0.85f;
    vf energies[LANES] = {0};
    for (unsigned lanes = batch->speech_lanes; lanes; lanes &= lanes - 1) {
        const int lane = FIRST_LANE(lanes);
        struct excitation_row *row = &batch->rows[lane];
        const int period = (batch->plans[lane].lag[subframe] + 1) >> 2;
        const float *pulses = pulses_start(row), *echo = pulses - MIN(period, AMRWB_SUBFRAME);
        const float tilt = batch->words[WORD_TILT][lane];
        vf energy = {0};
#pragma GCC unroll 16
        for (int n = 0; n < AMRWB_SUBFRAME; n += LANES) {
            vf shaped = vf_load(pulses + n) - tilt * vf_load(pulses + n - 1);
            if (n + LANES > AMRWB_MIN_LAG)
                shaped += periodicity * (vf_load(echo + n) - tilt * vf_load(echo + n - 1));
            row->innovation[1 + n / LANES] = shaped;
            energy += shaped * shaped;
        }
        energies[lane] = energy;
    }
    return lanes_sum(energies);
}

/* Fills each row's `adaptive`, through the low-pass unless the frame's flag bypasses it. Returns
 * the energies. */
static vf smooth_adaptive(struct decoder_batch *batch, int subframe)
{
    const vmask bypass =
        ~vi_equal((vi)batch->fields[AMRWB_FIELD(subframe, AMRWB_LTP_FLAG)], (vi){0}) |
        vi_equal((vi)batch->plan[PLAN_KIND], vi_splat(KIND_LOST));
    const vf sides = vf_select(bypass, vf_splat(0), vf_splat(0.18f)), centres = 1.0f - 2.0f * sides;
    vf energies[LANES] = {0};
    for (unsigned lanes = batch->speech_lanes; lanes; lanes &= lanes - 1) {
        const int lane = FIRST_LANE(lanes);
        struct excitation_row *row = &batch->rows[lane];
        const float *raw = subframe_start(row, subframe);
        vf energy = {0};
#pragma GCC unroll 16
        for (int n = 0; n < AMRWB_SUBFRAME; n += LANES) {
            const vf smooth = centres[lane] * vf_load(raw + n) +
                              sides[lane] * (vf_load(raw + n - 1) + vf_load(raw + n + 1));
            row->adaptive[n / LANES] = smooth;
            energy += smooth * smooth;
        }
        energies[lane] = energy;
    }
    return lanes_sum(energies);
}

KERNEL vf one_if(vmask condition)
{
    return vf_select(condition, vf_splat(1), vf_splat(0));
}

/* Weak pitch calls for dispersion, except at an onset. Every mode tracks this. */
KERNEL vf track_sparseness(vf *words, vf pitch_gain, vf code_gain)
{
    const vf low = one_if(vf_less(pitch_gain, vf_splat(0.6f)));
    const vf level = 2.0f - low - one_if(vf_less(pitch_gain, vf_splat(0.9f)));
    vf *lows = words + WORD_LOW_PITCH_GAINS, low_count = low;
#pragma GCC unroll 5
    for (int n = RECENT_SUBFRAMES - 1; n >= 0; n--) {
        low_count += lows[n];
        lows[n] = n > 0 ? lows[n - 1] : low;
    }
    vf settled = vf_select(vf_less(low_count, vf_splat(3)), level, vf_splat(0));
    settled = vf_min(settled, words[WORD_SPARSENESS] + 1.0f);
    const vf whole_gain = vf_floor(vf_min(code_gain, vf_splat(MAX_EXCITATION)));
    const vmask onset = vf_less(3.0f * words[WORD_CODE_GAIN], whole_gain);
    words[WORD_CODE_GAIN] = whole_gain;
    return words[WORD_SPARSENESS] = vf_select(onset, vf_min(level + 1.0f, vf_splat(2)), settled);
}

KERNEL struct weights find_weights(struct decoder_batch *batch, int subframe, vf adaptive_energy,
                                   vf innovation_energy)
{
    const float tiny = 1e-6f;
    vf *words = batch->words;
    const vf pitch = batch->plan[PLAN_PITCH_GAIN + subframe];
    const vf level = batch->plan[PLAN_LEVEL + subframe];
    const vf code = level * vf_sqrt(AMRWB_SUBFRAME / (innovation_energy + tiny));
    const vf periodic = pitch * pitch * adaptive_energy, random = AMRWB_SUBFRAME * level * level;
    const vf voicing = batch->voicing[subframe] =
        vf_clamp((periodic - random) / (periodic + random + tiny), -1, 1);
    words[WORD_TILT] = 0.25f + 0.25f * voicing;

    /* The noise enhancer: in steady noise the gain follows a threshold that moves 1.5 dB from it.
     */
    const vf threshold = vf_max(vf_min(words[WORD_GAIN_THRESHOLD], 1.19f * code), 0.8403f * code);
    words[WORD_GAIN_THRESHOLD] = threshold;
    const vf smoothed = code + batch->stability * (0.5f - 0.5f * voicing) * (threshold - code);
    return (struct weights){pitch, code, smoothed, smoothed * (0.125f + 0.125f * voicing),
                            track_sparseness(words, pitch, code)};
}

/* Convolves the innovation circularly, to spread the few pulses of a low rate. */
static void disperse(vf innovation[SUBFRAME_VECTORS], const float response[AMRWB_SUBFRAME])
{
    float twice[2 * AMRWB_SUBFRAME];
    memcpy(twice, response, sizeof(twice) / 2);
    memcpy(twice + AMRWB_SUBFRAME, response, sizeof(twice) / 2);
    vf sums[SUBFRAME_VECTORS] = {0};
    for (int first = 0; first < SUBFRAME_VECTORS; first++) {
        const unsigned present = vmask_bits(vf_less(vf_splat(0), vf_abs(innovation[first])));
        for (unsigned lanes = present; lanes; lanes &= lanes - 1) {
            const float *turned = twice + AMRWB_SUBFRAME - first * LANES - FIRST_LANE(lanes);
#pragma GCC unroll 16
            for (int n = 0; n < SUBFRAME_VECTORS; n++)
                sums[n] += innovation[first][FIRST_LANE(lanes)] * vf_load(turned + n * LANES);
        }
    }
    memcpy(innovation, sums, sizeof(sums));
}

/* The pitch enhancer: the more voiced, the less of the innovation's low frequencies. */
KERNEL vf enhance(const struct excitation_row *row, int n, const struct weights *weights, int lane)
{
    const float *innovation = (const float *)&row->innovation[1 + n];
    return weights->pitch[lane] * row->adaptive[n] +
           weights->smoothed_code[lane] * row->innovation[1 + n] -
           weights->neighbour[lane] * (vf_load(innovation - 1) + vf_load(innovation + 1));
}

/* Redoes `enhanced` with what the two lowest rates add: dispersion, and emphasis of the pitch. */
static void enhance_low_rate(struct excitation_row *row, int mode, const struct weights *weights,
                             int lane)
{
    const int response = (int)weights->sparseness[lane] + mode;
    if (response < (int)ARRAY_SIZE(amrwb_dispersion)) {
        disperse(row->innovation + 1, amrwb_dispersion[response]);
        for (int n = 0; n < SUBFRAME_VECTORS; n++)
            row->enhanced[n] = enhance(row, n, weights, lane);
    }
    const float pitch = weights->pitch[lane];
    if (pitch <= 0.5f)
        return;
    const float before = energy_of(row->enhanced, SUBFRAME_VECTORS);
    for (int n = 0; n < SUBFRAME_VECTORS; n++)
        row->enhanced[n] += pitch * MIN(pitch, 1) / 32 * row->adaptive[n];
    const float scale = sqrtf(before / (energy_of(row->enhanced, SUBFRAME_VECTORS) + 1e-6f));
    for (int n = 0; n < SUBFRAME_VECTORS; n++)
        row->enhanced[n] *= scale;
}

void decoder_excite(struct decoder_batch *batch, int subframe)
{
    find_pulses(batch, subframe);
    repeat_history(batch, subframe);
    const vf innovation_energy = shape_innovation(batch, subframe);
    const vf adaptive_energy = smooth_adaptive(batch, subframe);
    const struct weights weights =
        find_weights(batch, subframe, adaptive_energy, innovation_energy);
    for (int lane = 0; lane < (int)batch->count; lane++) {
        struct excitation_row *row = &batch->rows[lane];
        vf *history = (vf *)subframe_start(row, subframe);
        if (batch->plans[lane].kind == KIND_NOISE) {
            memcpy(row->enhanced, history, sizeof(row->enhanced));
            continue;
        }
#pragma GCC unroll 16
        for (int n = 0; n < SUBFRAME_VECTORS; n++) {
            const vf enhanced = enhance(row, n, &weights, lane);
            const vf sum = weights.pitch[lane] * row->adaptive[n] +
                           weights.code[lane] * row->innovation[1 + n];
            history[n] = vf_clamp(sum, -MAX_EXCITATION, MAX_EXCITATION);
            row->enhanced[n] = enhanced;
        }
        if (batch->low_rate_lanes >> lane & 1)
            enhance_low_rate(row, batch->plans[lane].mode, &weights, lane);
    }
}
