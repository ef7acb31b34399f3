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

void decoder_begin_excitation(struct amrwb_decoder_batch *batch)
{
    vf_clear(batch->energy_parts, LANES);
    for (unsigned lane = 0; lane < batch->count; lane++) {
        struct amrwb_decoder_state *state = batch->jobs[lane].state;
        struct excitation_row *row = &batch->rows[lane];
        batch->rings[lane] = state->excitation;
        vf_clear(row->zeros, ARRAY_SIZE(row->zeros));
        row->innovation[0] = row->innovation[1 + SUBFRAME_VECTORS] = vf_splat(0);
        if (batch->plans[lane].kind == KIND_NOISE)
            make_comfort_noise((vf *)state->excitation, batch->plans[lane].noise_energy,
                               &state->noise.seed);
    }
}

void decoder_end_excitation(struct amrwb_decoder_batch *batch)
{
    const vf energy = lanes_sum(batch->energy_parts);
    for (unsigned lanes = batch->speech_lanes; lanes; lanes &= lanes - 1) {
        struct amrwb_decoder_state *state = batch->jobs[FIRST_LANE(lanes)].state;
        state->newest = (state->newest + 1) % RECENT_FRAMES;
        state->recent_energy[state->newest] = energy[FIRST_LANE(lanes)];
    }
}

static void find_pulses(struct amrwb_decoder_batch *batch, int subframe)
{
    for (unsigned lanes = batch->speech_lanes; lanes; lanes &= lanes - 1) {
        const int lane = FIRST_LANE(lanes);
        vf *pulses = batch->rows[lane].pulses;
        if (batch->plans[lane].kind == KIND_LOST) {
            struct amrwb_decoder_state *state = batch->jobs[lane].state;
            fill_random(pulses, SUBFRAME_VECTORS, &state->loss.innovation_seed, 3);
            for (int n = 0; n < SUBFRAME_VECTORS; n++)
                pulses[n] /= 512;
            continue;
        }
        vf_clear(pulses, SUBFRAME_VECTORS);
        place_pulses((float *)pulses, batch->plans[lane].mode,
                     &batch->fields[AMRWB_FIELD(subframe, AMRWB_TRACK)], lane);
    }
}

/* Continues each call's excitation for a subframe, from its pitch lag. */
static void repeat_history(struct amrwb_decoder_batch *batch, int subframe)
{
    const vi lags = (vi)batch->plan[PLAN_LAG + subframe];
    const unsigned short_lags =
        vmask_bits(vi_less(lags, vi_splat(4 * LONG_BLOCK_LEAST_LAG))) & batch->speech_lanes;
    const int start = subframe * AMRWB_SUBFRAME, end = start + AMRWB_SUBFRAME;
    for (int place = start; place < end; place += SHORT_BLOCK) {
        for (unsigned lanes = short_lags; lanes; lanes &= lanes - 1)
            repeat_pitch(batch->rings[FIRST_LANE(lanes)], place, SHORT_BLOCK,
                         lags[FIRST_LANE(lanes)]);
        if (place % LONG_BLOCK != 0)
            continue;
        for (unsigned lanes = batch->speech_lanes & ~short_lags; lanes; lanes &= lanes - 1)
            repeat_pitch(batch->rings[FIRST_LANE(lanes)], place, LONG_BLOCK,
                         lags[FIRST_LANE(lanes)]);
    }
}

/* The smoothing filter needs one sample more. It replaces one that is older than any lag. */
static void repeat_one_more(struct amrwb_decoder_batch *batch, int subframe)
{
    const int start = subframe * AMRWB_SUBFRAME;
    const vi lags = (vi)batch->plan[PLAN_LAG + subframe];
    vf terms[LANES];
    vf_clear(terms, LANES);
    for (unsigned lanes = batch->speech_lanes; lanes; lanes &= lanes - 1) {
        const int lane = FIRST_LANE(lanes);
        terms[lane] = repeat_pitch_terms(batch->rings[lane], start + AMRWB_SUBFRAME, lags[lane]);
    }
    const vf ahead = lanes_sum(terms);
    for (unsigned lanes = batch->speech_lanes; lanes; lanes &= lanes - 1)
        ring_place(batch->rings[FIRST_LANE(lanes)], start)[AMRWB_SUBFRAME] =
            ahead[FIRST_LANE(lanes)];
}

/* Fills each row's `innovation` with its pulses, tilted and made periodic. Returns the energies. */
static vf shape_innovation(struct amrwb_decoder_batch *batch, int subframe)
{
    const float periodicity = 0.85f;
    vf energies[LANES];
    vf_clear(energies, LANES);
    for (unsigned lanes = batch->speech_lanes; lanes; lanes &= lanes - 1) {
        const int lane = FIRST_LANE(lanes);
        struct excitation_row *row = &batch->rows[lane];
        const int period = (batch->plans[lane].lag[subframe] + 1) >> 2;
        const float *pulses = (const float *)row->pulses,
                    *echo = pulses - MIN(period, AMRWB_SUBFRAME);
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
static vf smooth_adaptive(struct amrwb_decoder_batch *batch, int subframe)
{
    const vmask bypass =
        ~vi_equal((vi)batch->fields[AMRWB_FIELD(subframe, AMRWB_LTP_FLAG)], (vi){0}) |
        vi_equal((vi)batch->plan[PLAN_KIND], vi_splat(KIND_LOST));
    const vf sides = vf_select(bypass, vf_splat(0), vf_splat(0.18f)), centres = 1.0f - 2.0f * sides;
    vf energies[LANES];
    vf_clear(energies, LANES);
    for (unsigned lanes = batch->speech_lanes; lanes; lanes &= lanes - 1) {
        const int lane = FIRST_LANE(lanes);
        struct excitation_row *row = &batch->rows[lane];
        const float *raw = ring_place(batch->rings[lane], subframe * AMRWB_SUBFRAME);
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

KERNEL struct weights find_weights(struct amrwb_decoder_batch *batch, int subframe,
                                   vf adaptive_energy, vf innovation_energy)
{
    const float tiny = 1e-6f;
    vf *words = batch->words;
    const vf pitch = batch->plan[PLAN_PITCH_GAIN + subframe];
    const vf level = batch->plan[PLAN_LEVEL + subframe];
    const vf code = level * vf_sqrt(AMRWB_SUBFRAME / (innovation_energy + tiny));
    const vf periodic = pitch * pitch * adaptive_energy, random = AMRWB_SUBFRAME * level * level;
    const vf voicing = vf_clamp((periodic - random) / (periodic + random + tiny), -1, 1);
    words[WORD_TILT] = 0.25f + 0.25f * voicing;

    /* The noise enhancer: in steady noise the gain follows a threshold within 1.5 dB of it. */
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
KERNEL vf enhance(vf periodic, vf innovation, const vf *place, float gain, float neighbour)
{
    const float *around = (const float *)place;
    return periodic + gain * innovation - neighbour * (vf_load(around - 1) + vf_load(around + 1));
}

/* Redoes `enhanced` with what the two lowest rates add: dispersion, and emphasis of the pitch. */
static void enhance_low_rate(struct excitation_row *row, int mode, const struct weights *weights,
                             int lane)
{
    const float pitch = weights->pitch[lane];
    const int response = (int)weights->sparseness[lane] + mode;
    if (response < (int)ARRAY_SIZE(amrwb_dispersion)) {
        disperse(row->innovation + 1, amrwb_dispersion[response]);
        for (int n = 0; n < SUBFRAME_VECTORS; n++)
            row->enhanced[n] =
                enhance(pitch * row->adaptive[n], row->innovation[1 + n], &row->innovation[1 + n],
                        weights->smoothed_code[lane], weights->neighbour[lane]);
    }
    if (pitch <= 0.5f)
        return;
    const float before = energy_of(row->enhanced, SUBFRAME_VECTORS);
    for (int n = 0; n < SUBFRAME_VECTORS; n++)
        row->enhanced[n] += pitch * MIN(pitch, 1) / 32 * row->adaptive[n];
    const float scale = sqrtf(before / (energy_of(row->enhanced, SUBFRAME_VECTORS) + 1e-6f));
    for (int n = 0; n < SUBFRAME_VECTORS; n++)
        row->enhanced[n] *= scale;
}

/* Adds up one call's two vectors: plainly for its ring, and enhanced for synthesis. */
KERNEL void mix(struct amrwb_decoder_batch *batch, int subframe, const struct weights *weights,
                int lane)
{
    struct excitation_row *row = &batch->rows[lane];
    const float pitch = weights->pitch[lane], code = weights->code[lane];
    const float smoothed_code = weights->smoothed_code[lane], neighbour = weights->neighbour[lane];
    vf sums[SUBFRAME_VECTORS], energy = batch->energy_parts[lane];
#pragma GCC unroll 16
    for (int n = 0; n < SUBFRAME_VECTORS; n++) {
        const vf periodic = vf_held(pitch * row->adaptive[n]),
                 innovation = vf_held(row->innovation[1 + n]);
        sums[n] = vf_clamp(periodic + code * innovation, -MAX_EXCITATION, MAX_EXCITATION);
        energy += sums[n] * sums[n];
        row->enhanced[n] =
            enhance(periodic, innovation, &row->innovation[1 + n], smoothed_code, neighbour);
    }
    batch->energy_parts[lane] = energy;
    ring_store(batch->rings[lane], subframe * AMRWB_SUBFRAME, sums, SUBFRAME_VECTORS);
}

void decoder_excite(struct amrwb_decoder_batch *batch, int subframe)
{
    find_pulses(batch, subframe);
    repeat_history(batch, subframe);
    repeat_one_more(batch, subframe);
    const vf innovation_energy = shape_innovation(batch, subframe);
    const vf adaptive_energy = smooth_adaptive(batch, subframe);
    const struct weights weights =
        find_weights(batch, subframe, adaptive_energy, innovation_energy);
    for (int lane = 0; lane < (int)batch->count; lane++) {
        struct excitation_row *row = &batch->rows[lane];
        if (batch->speech_lanes >> lane & 1)
            mix(batch, subframe, &weights, lane);
        else
            memcpy(row->enhanced, batch->rings[lane] + subframe * AMRWB_SUBFRAME,
                   sizeof(row->enhanced));
        if (batch->low_rate_lanes >> lane & 1)
            enhance_low_rate(row, batch->plans[lane].mode, &weights, lane);
    }
}
