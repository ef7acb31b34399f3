/* The TETRA speech encoder (ETSI EN 300 395-2 clause 4.2.2), one call a lane. */
#include "codecs/dsp/batch.h"
#include "codecs/tetra/encoder/batch.h"
#include "codecs/tetra/gains.h"

struct tetra_encoder_state {
    int16_t excitation[EXCITATION_KEPT];
    float memory[MEMORY_WORDS]; /* one lane of struct tetra_encoder_memory */
};

struct tetra_encoder_batch {
    union {
        struct tetra_encoder_memory memory;
        vf memory_words[MEMORY_WORDS];
    };
    vi fields[TETRA_FIELDS];
    vi lag_base;
    vf weighting[TETRA_SUBFRAMES][WEIGHTING_ORDER + 1];
    /* The kept samples and the new ones. The frame's residual later replaces the first of them. */
    vf signal[SPEECH_KEPT + TETRA_SAMPLES];
    struct model model;
};

static void reset(void *opaque)
{
    struct tetra_encoder_state *state = opaque;
    memset(state, 0, sizeof(*state));
    for (int i = 0; i < TETRA_ORDER; i++)
        state->memory[i] = tetra_initial_lsp[i];
}

/* Halves the level and removes any offset (4.2.1). The limit also removes NaNs. */
static void take_input(struct tetra_encoder_batch *batch, void *const pcm[LANES])
{
    struct tetra_encoder_memory *memory = &batch->memory;
    vf last_input = memory->last_input, last = memory->speech[SPEECH_KEPT - 1];
    vf_copy(batch->signal, memory->speech, SPEECH_KEPT);
    for (int first = 0; first < TETRA_SAMPLES; first += LANES) {
        vf square[LANES];
        lanes_load(square, pcm, first * sizeof(float), LANES);
#pragma GCC unroll 16
        for (int n = 0; n < LANES; n++) {
            const vf input = 0.5f * vf_clamp(square[n], INT16_MIN, INT16_MAX);
            last = (input - last_input) + (32735.0f / 32768) * last;
            last_input = input;
            batch->signal[SPEECH_KEPT + first + n] = last;
        }
    }
    memory->last_input = last_input;
    vf_copy(memory->speech, batch->signal + TETRA_SAMPLES, SPEECH_KEPT);
}

/* Each sample of the residual overwrites the oldest sample of speech that it needs. */
static void find_residual(vf *signal, const vf a[TETRA_ORDER + 1])
{
    enum { BLOCK = 10 };
    for (int first = 0; first < TETRA_SUBFRAME; first += BLOCK, signal += BLOCK) {
        vf sums[BLOCK];
        vf_copy(sums, signal + TETRA_ORDER, BLOCK);
        for (int k = 0; k < TETRA_ORDER; k += 2) {
            const vf *window = acelp_opaque(signal + k);
            const vf older = a[TETRA_ORDER - k], newer = a[TETRA_ORDER - k - 1];
#pragma GCC unroll 11
            for (int n = 0; n <= BLOCK; n++) {
                const vf sample = vf_held(window[n]);
                if (n < BLOCK)
                    sums[n] += older * sample;
                if (n > 0)
                    sums[n - 1] += newer * sample;
            }
        }
        vf_copy(signal, sums, BLOCK);
    }
}

static void find_weighting(vf weighting[WEIGHTING_ORDER + 1], const vf a[TETRA_ORDER + 1])
{
    vf widened[TETRA_ORDER + 1];
    acelp_widen(widened, a, TETRA_ORDER, 0.68f);
    acelp_lower_order(widened, TETRA_ORDER, WEIGHTING_ORDER);
    vf_copy(weighting, widened, WEIGHTING_ORDER + 1);
}

static void find_target(struct tetra_subframe *subframe, const vf error[WEIGHTING_ORDER])
{
    const vf *weighting = subframe->weighting, *residual = subframe->residual;
    vf head[WEIGHTING_ORDER], *target = subframe->target;
    acelp_all_pole_resume(head, residual, error, weighting, WEIGHTING_ORDER);
    acelp_all_pole(target, head, residual, 1, TETRA_SUBFRAME, weighting, WEIGHTING_ORDER);
    subframe->target_energy = acelp_dot(target, target, TETRA_SUBFRAME);
}

/* Returns its bits of the subframe's field. */
static vi code_pitch(struct tetra_encoder_batch *batch, struct tetra_subframe *subframe, int number)
{
    struct model *model = &batch->model;
    const vi base = batch->lag_base;
    const vi delay = tetra_search_delay(model, subframe, base, number == 0);
    const vi lag = nearest_lag(delay);
    tetra_add_echoes(model, lag);
    tetra_repeat_pitch(model, delay);
    tetra_weigh_row(subframe->adaptive, model, subframe, excitation_offset(model));
    subframe->adaptive_match = acelp_dot(subframe->adaptive, subframe->target, TETRA_SUBFRAME);
    subframe->adaptive_energy = acelp_dot(subframe->adaptive, subframe->adaptive, TETRA_SUBFRAME);
    subframe->pitch_gain =
        vf_clamp(subframe->adaptive_match / (subframe->adaptive_energy + 1e-3f), 0, MAX_PITCH_GAIN);
    if (number > 0)
        return (delay - 3 * base + RELATIVE_OFFSET) << DELAY_BIT;
    batch->lag_base = relative_base(lag);
    return first_delay_index(delay) << DELAY_BIT;
}

static void code_subframe(struct tetra_encoder_batch *batch, int number)
{
    struct tetra_encoder_memory *memory = &batch->memory;
    struct model *model = &batch->model;
    struct tetra_subframe subframe;
    subframe.residual = batch->signal + number * TETRA_SUBFRAME;
    subframe.weighting = batch->weighting[number];
    tetra_set_filters(model, number);
    find_target(&subframe, memory->error);

    vi field = code_pitch(batch, &subframe, number);
    field |= tetra_search_pulses(model, &subframe);
    tetra_place_pulses(model, field);
    tetra_weigh_row(subframe.code, model, &subframe, offsetof(struct call_rows, code));
    subframe.code_scale = vf_from_int(1 - 2 * (field >> SIGN_BIT & 1)) * (1.0f / CODE_UNIT);

    const struct energies predicted = predict_energies(memory->energies);
    field |= tetra_search_gains(model, &subframe, predicted);
    memory->energies = correct_energies(predicted, field);
    const struct gains gains = limited_gains(model, memory->energies);
    tetra_mix(model, gains, field);
    batch->fields[FIELD_SUBFRAME + number] = field;

#pragma GCC unroll 4
    for (int i = 0; i < WEIGHTING_ORDER; i++) {
        const int n = TETRA_SUBFRAME - WEIGHTING_ORDER + i;
        memory->error[i] = subframe.target[n] - gains.pitch * subframe.adaptive[n] -
                           gains.code * subframe.code_scale * subframe.code[n];
    }
}

static void encode_lanes(const struct codec_job *jobs, unsigned count)
{
    const struct lane_rows rows = lane_rows_of(jobs, count);
    struct tetra_encoder_batch batch;
    struct tetra_encoder_memory *memory = &batch.memory;
    lanes_load(batch.memory_words, rows.states, offsetof(struct tetra_encoder_state, memory),
               MEMORY_WORDS);
    take_input(&batch, rows.pcm);

    vf lsp[TETRA_ORDER];
    tetra_find_lsp(lsp, batch.signal + TETRA_ORDER, memory->lsp);
    tetra_quantise_lsp(batch.fields + FIELD_LSP, lsp, count);
    tetra_set_envelope(&batch.model, memory->lsp, batch.fields + FIELD_LSP, (vmask){0});
    for (int number = 0; number < TETRA_SUBFRAMES; number++) {
        find_weighting(batch.weighting[number], batch.model.a[number]);
        find_residual(batch.signal + number * TETRA_SUBFRAME, batch.model.a[number]);
    }
    batch.lag_base = relative_base(tetra_estimate_pitch(memory, batch.signal));

    tetra_open_model(&batch.model, rows.states, count);
    for (int number = 0; number < TETRA_SUBFRAMES; number++)
        code_subframe(&batch, number);
    tetra_close_model(&batch.model, rows.states);
    lanes_store(rows.states, offsetof(struct tetra_encoder_state, memory), batch.memory_words,
                MEMORY_WORDS);
    for (unsigned lane = 0; lane < count; lane++)
        tetra_write_frame(jobs[lane].frame, batch.fields, (int)lane);
}

static void encode(const struct codec_job *jobs, unsigned count)
{
    run_by_lanes(encode_lanes, jobs, count);
}

const struct codec ISA_NAME(tetra_encoder) = {
    .name = "tetra_encode",
    .frame_samples = TETRA_SAMPLES,
    .delay_samples = LOOK_AHEAD,
    .state_size = sizeof(struct tetra_encoder_state),
    .reset = reset,
    .run = encode,
};
