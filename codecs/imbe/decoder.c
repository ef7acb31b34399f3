/* The IMBE decoder: what to play for each frame, and its enhancement and smoothing. */
#include "codecs/imbe/decoder.h"

#include <math.h>

#include "base/prefetch.h"
#include "codecs/dsp/batch.h"
#include "codecs/dsp/vector_math.h"
#include "codecs/imbe/synthesis.h"

enum {
    MAX_REPEATS = 3,
    MAX_ERRORS = 15, /* all that a frame's seven code words can correct */
    MUTED_PITCH_CODE = 80,
    AMPLITUDE_LIMIT = 20480,
};

/* As noise, amplitudes of 2^-2 have the power of the standard's muting: uniform in -5..5. */
static const float muted_levels[IMBE_ROW] = {[0 ... IMBE_ROW - 1] = -2};

/* Enhancement weights an amplitude by 0.7 to 1.2; these are the fourth powers. The standard goes
 * down to 0.5, which sounds no cleaner and buries weak formants. */
static const float LEAST_WEIGHT_4 = 0.2401f, MOST_WEIGHT_4 = 2.0736f;

/* What the lanes need to know of each call, beside the model. */
struct controls {
    void *levels[LANES];
    vi voicing;
    vf local_energy;
    vf voicing_limit; /* V M, less its factor of S E; 0 for none */
    vf amplitude_limit;
};

/* 7.7 and 7.8. The transport gives only the sum of the errors, so enough of them alone repeat. */
static bool accept_frame(struct imbe_decoder *decoder, const struct coded_frame *frame, int errors)
{
    decoder->error_rate = 0.95f * decoder->error_rate + 0.000365f * (float)errors;
    if (frame->condition == FRAME_MUTED || decoder->error_rate > 0.0875f) {
        decoder->repeats_left = 0;
        return false;
    }
    return frame->condition == FRAME_GOOD && imbe_pitch_code(frame->bits) <= IMBE_MAX_PITCH_CODE &&
           (float)errors < 10 + 40 * decoder->error_rate;
}

/* Equations 112 and 115. */
static void set_limits(struct controls *controls, unsigned lane, struct imbe_decoder *decoder,
                       int errors)
{
    const float rate = decoder->error_rate;
    if (rate > 0.0125f)
        controls->voicing_limit[lane] = 1.414f;
    else if (rate > 0.005f || errors > 4)
        controls->voicing_limit[lane] = 45.255f * expf(-277.26f * rate);
    if (rate <= 0.005f && errors <= 6)
        decoder->amplitude_limit = AMPLITUDE_LIMIT;
    else
        decoder->amplitude_limit += (float)(6000 - 300 * errors);
    controls->amplitude_limit[lane] = decoder->amplitude_limit;
    controls->local_energy[lane] = decoder->local_energy;
}

/* Puts the last good frame in the lane, or else faint noise. */
static void load_lane(struct imbe_model *model, struct controls *controls, unsigned lane,
                      struct imbe_decoder *decoder)
{
    const bool muted = !decoder->repeats_left;
    decoder->repeats_left -= !muted;
    const int pitch = muted ? MUTED_PITCH_CODE : decoder->pitch;
    const int harmonics = imbe_harmonics(pitch);
    const float period = imbe_period(pitch);
    if (muted) {
        controls->voicing_limit[lane] = 0;
    } else {
        controls->levels[lane] = decoder->envelope.levels + 1;
        controls->voicing[lane] = decoder->voicing;
    }

    /* Equation 139: two frames' harmonics agree in phase halfway between their centres. */
    const float turns = 0.5f * IMBE_SAMPLES * (1 / period + 1 / decoder->period);
    model->phase[lane] = decoder->phase += (uint32_t)(int64_t)(turns * 0x1p32f);
    model->period[lane] = decoder->period = period;
    model->seed[lane] = decoder->seed = decoder->seed * 747796405 + 2891336453;
    model->harmonics[lane] = harmonics;
    model->most_harmonics = MAX(model->most_harmonics, harmonics);
}

static void read_frames(struct imbe_model *model, struct controls *controls,
                        const struct codec_job *jobs, unsigned count)
{
    struct imbe_codes codes[LANES];
    struct imbe_envelope *envelopes[LANES];
    unsigned accepted = 0;
    for (unsigned lane = 0; lane < count; lane++) {
        struct imbe_decoder *decoder = jobs[lane].state;
        const struct coded_frame *frame = jobs[lane].frame;
        prefetch_range(decoder->overlap, sizeof(decoder->overlap));
        const bool has_bits = frame->condition <= FRAME_DAMAGED;
        const int errors = has_bits ? MIN(frame->errors, MAX_ERRORS) : 0;
        if (accept_frame(decoder, frame, errors)) {
            imbe_unpack(&codes[accepted], frame->bits);
            decoder->pitch = codes[accepted].pitch;
            decoder->voicing = codes[accepted].voicing;
            decoder->repeats_left = 1 + MAX_REPEATS;
            envelopes[accepted++] = &decoder->envelope;
        }
        set_limits(controls, lane, decoder, errors);
        load_lane(model, controls, lane, decoder);
    }
    imbe_decode_envelopes(envelopes, codes, accepted);
}

/* Clause 8: turns the levels into amplitudes, with deeper valleys between the formants. Returns
 * their energy. They are left to be multiplied by `scale`, and their sum then is `sum`. */
static vf enhance(struct imbe_model *model, vf *scale, vf *sum)
{
    vf *amplitudes = model->amplitudes, cosines[IMBE_MAX_HARMONICS];
    const vf first_cosine = vf_polar(vf_splat(1), (vu)vf_to_int(0x1p32f / model->period)).re;
    vf cosine = first_cosine, last_cosine = vf_splat(1), energy = vf_splat(1e-9f), tilt = {0};
    for (int l = 0; l < model->most_harmonics; l++) {
        const vf amplitude = vf_rough_exp2(vf_clamp(amplitudes[l], -16, 24));
        amplitudes[l] = vf_where(vi_less(vi_splat(l), model->harmonics), amplitude);
        const vf power = amplitudes[l] * amplitudes[l];
        energy += power;
        tilt += power * cosine;
        cosines[l] = cosine;
        cosine = 2 * first_cosine * cosine - last_cosine;
        last_cosine = cosines[l];
    }
    tilt = vf_clamp(tilt / energy, -0.9999f, 0.9999f);
    const vf factor = 0.48f * model->period / (energy * (1 - tilt * tilt));
    const vf flat = factor * (1 + tilt * tilt), slope = factor * 2 * tilt;
    vf enhanced_energy = vf_splat(1e-9f), total = {0};
    for (int l = 0; l < model->most_harmonics; l++) {
        const vf fourth_power = amplitudes[l] * amplitudes[l] * (flat - slope * cosines[l]);
        const vf weight = vf_rough_inverse_root(
            vf_rough_inverse_root(vf_clamp(fourth_power, LEAST_WEIGHT_4, MOST_WEIGHT_4)));
        const vmask upper = vi_less(model->harmonics, vi_splat(8 * (l + 1)));
        amplitudes[l] *= vf_select(upper, weight, vf_splat(1));
        enhanced_energy += amplitudes[l] * amplitudes[l];
        total += amplitudes[l];
    }
    *scale = vf_sqrt(energy / enhanced_energy);
    *sum = *scale * total;
    return energy;
}

/* Clauses 8 and 9. */
static void enhance_and_smooth(struct imbe_model *model, struct controls *controls)
{
    vf scale, sum;
    const vf energy = enhance(model, &scale, &sum);
    controls->local_energy =
        vf_max(0.95f * controls->local_energy + 0.05f * energy, vf_splat(10000));
    const vf limit =
        controls->voicing_limit * vf_rough_exp2(0.375f * vf_rough_log2(controls->local_energy));
    const vf always_voiced = vf_select(vf_less(vf_splat(0), limit), limit, vf_splat(INFINITY));
    const vf cut = controls->amplitude_limit / vf_max(sum, controls->amplitude_limit);

    for (int l = 0; l < model->most_harmonics; l++) {
        const int band = MIN(l / IMBE_BAND_HARMONICS, IMBE_MAX_BANDS - 1);
        const vi flag = controls->voicing & (1 << (IMBE_MAX_BANDS - 1 - band));
        const vf amplitude = model->amplitudes[l] * scale;
        model->voiced[l] = (vi_less(vi_splat(0), flag) & vi_less(vi_splat(l), model->harmonics)) |
                           vf_less(always_voiced, amplitude);
        model->amplitudes[l] = amplitude * cut;
    }
}

static void decode_lanes(const struct codec_job *jobs, unsigned count)
{
    struct imbe_model model;
    model.period = vf_splat(imbe_period(IMBE_MAX_PITCH_CODE));
    model.harmonics = vi_splat(0);
    model.most_harmonics = 0;
    model.phase = model.seed = (vu){0};
    struct controls controls;
    controls.voicing = vi_splat(0);
    controls.local_energy = controls.voicing_limit = vf_splat(0);
    controls.amplitude_limit = vf_splat(AMPLITUDE_LIMIT);
    for (int lane = 0; lane < LANES; lane++)
        controls.levels[lane] = (void *)muted_levels;

    read_frames(&model, &controls, jobs, count);
    lanes_load(model.amplitudes, controls.levels, 0, ROUND_UP(model.most_harmonics, LANES));
    enhance_and_smooth(&model, &controls);

    float *pcm[LANES], *overlap[LANES];
    for (unsigned lane = 0; lane < count; lane++) {
        struct imbe_decoder *decoder = jobs[lane].state;
        decoder->local_energy = controls.local_energy[lane];
        pcm[lane] = jobs[lane].pcm;
        overlap[lane] = decoder->overlap;
    }
    imbe_synthesise(pcm, overlap, &model, count);
}

static void decode(const struct codec_job *jobs, unsigned count)
{
    for (unsigned n = 0; n < count; n++)
        prefetch_range((const char *)jobs[n].state + offsetof(struct imbe_decoder, voicing),
                       sizeof(struct imbe_decoder) - offsetof(struct imbe_decoder, voicing));
    run_by_lanes(decode_lanes, jobs, count);
}

static void reset(void *state)
{
    *(struct imbe_decoder *)state = (struct imbe_decoder){
        .period = imbe_period(MUTED_PITCH_CODE),
        .local_energy = 75000,
        .amplitude_limit = AMPLITUDE_LIMIT,
    };
}

const struct codec ISA_NAME(imbe_decoder) = {
    .name = "imbe_decode",
    .frame_samples = IMBE_SAMPLES,
    .state_size = ROUND_UP(sizeof(struct imbe_decoder), CODEC_STATE_ALIGN),
    .reset = reset,
    .run = decode,
};
