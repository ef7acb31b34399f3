/* The TETRA speech decoder (ETSI EN 300 395-2 clause 4.2.3), one call a lane. */
#include "codecs/acelp/all_pole.h"
#include "codecs/dsp/batch.h"
#include "codecs/tetra/gains.h"

enum { INITIAL_LAG = 60, FADE_SAMPLES = 80 };

/* Every member is a vector, so the whole moves to and from the calls as one array. */
struct decoder_memory {
    vf lsp[TETRA_ORDER];
    vf speech[TETRA_ORDER];
    struct energies energies;
    vi lag;
    vi subframes[TETRA_SUBFRAMES]; /* the fields of the last good frame */
};

enum { MEMORY_WORDS = ROUND_UP(sizeof(struct decoder_memory) / sizeof(vf), LANES) };

struct tetra_decoder_state {
    int16_t excitation[EXCITATION_KEPT];
    float memory[MEMORY_WORDS];
};

struct tetra_decoder_batch {
    union {
        struct decoder_memory memory;
        vf memory_words[MEMORY_WORDS];
    };
    vi fields[TETRA_FIELDS];
    vmask lost;
    struct model model;
};

/* A lag of zero marks a call that has had no good frame yet. */
static void reset(void *opaque)
{
    struct tetra_decoder_state *state = opaque;
    memset(state, 0, sizeof(*state));
    for (int i = 0; i < TETRA_ORDER; i++)
        state->memory[i] = tetra_initial_lsp[i];
}

static void read_frames(struct tetra_decoder_batch *batch, const struct codec_job *jobs,
                        unsigned count)
{
    vi conditions = {0};
    for (unsigned lane = 0; lane < LANES; lane++) {
        const struct coded_frame *frame = jobs[lane < count ? lane : 0].frame;
        conditions[lane] = frame->condition;
#pragma GCC unroll 7
        for (int field = 0; field < TETRA_FIELDS; field++)
            batch->fields[field][lane] = tetra_read_field(frame, field);
    }
    batch->lost = ~vi_equal(conditions, vi_splat(FRAME_GOOD));
}

static vi find_delay(const struct tetra_decoder_batch *batch, int subframe)
{
    const vi *fields = batch->fields + FIELD_SUBFRAME;
    vi delay = first_delay(fields[0] >> DELAY_BIT);
    if (subframe > 0)
        delay = 3 * relative_base(nearest_lag(delay)) - RELATIVE_OFFSET +
                (fields[subframe] >> DELAY_BIT);
    return vi_select(batch->lost, 3 * batch->memory.lag, delay);
}

/* A lost subframe is 1.5 dB below the last. */
static struct energies next_energies(struct energies last, vi field, vmask lost)
{
    const struct energies coded = correct_energies(predict_energies(last), field);
    const vi zero = {0};
    return (struct energies){
        vi_select(lost, vi_max(last.pitch - ENERGY_UNIT / 2, zero), coded.pitch),
        vi_select(lost, vi_max(last.code - ENERGY_UNIT / 2, zero), coded.code),
    };
}

/* A lost frame repeats the last lag and the last frame's pulses (4.2.3.2). */
static void excite(struct tetra_decoder_batch *batch, int subframe)
{
    struct decoder_memory *memory = &batch->memory;
    struct model *model = &batch->model;
    const vi field = memory->subframes[subframe] = vi_select(
        batch->lost, memory->subframes[subframe], batch->fields[FIELD_SUBFRAME + subframe]);
    const vi delay = find_delay(batch, subframe);
    memory->lag = nearest_lag(delay);
    memory->energies = next_energies(memory->energies, field, batch->lost);

    tetra_set_filters(model, subframe);
    tetra_add_echoes(model, memory->lag);
    tetra_repeat_pitch(model, delay);
    tetra_place_pulses(model, field);
    tetra_mix(model, limited_gains(model, memory->energies), field);
}

/* The codec works at half the level of its input and output. */
__attribute__((noinline)) static void synthesise(struct tetra_decoder_batch *batch,
                                                 void *const pcm[LANES], int subframe)
{
    const struct model *model = &batch->model;
    vf *memory = batch->memory.speech;
    vf speech[ROW], head[TETRA_ORDER];
    tetra_load_samples(speech, ROW, model->lanes, excitation_offset(model));
    acelp_all_pole_resume(head, speech, memory, model->a[subframe], TETRA_ORDER);
    acelp_all_pole(speech, head, speech, 1, TETRA_SUBFRAME, model->a[subframe], TETRA_ORDER);
#pragma GCC unroll 10
    for (int i = 0; i < TETRA_ORDER; i++)
        memory[i] = vf_clamp(speech[TETRA_SUBFRAME - TETRA_ORDER + i], INT16_MIN, INT16_MAX);
    for (int n = 0; n < TETRA_SUBFRAME; n += LANES) {
        const int first = MIN(n, TETRA_SUBFRAME - LANES);
        vf square[LANES];
#pragma GCC unroll 16
        for (int k = 0; k < LANES; k++)
            square[k] = vf_clamp(speech[first + k] + speech[first + k], -INT16_MAX, INT16_MAX);
        lanes_store(pcm, (subframe * TETRA_SUBFRAME + first) * sizeof(float), square, LANES);
    }
}

/* Concealment never quite reaches silence, so this ends it and starts the call afresh. */
static void fall_silent(const struct codec_job *job, int fade_samples)
{
    for (int n = 0; n < fade_samples; n++)
        job->pcm[n] *= 1.0f - (float)(n + 1) / FADE_SAMPLES;
    memset(job->pcm + fade_samples, 0, (TETRA_SAMPLES - fade_samples) * sizeof(*job->pcm));
    reset(job->state);
}

static void decode_lanes(const struct codec_job *jobs, unsigned count)
{
    const struct lane_rows rows = lane_rows_of(jobs, count);
    struct tetra_decoder_batch batch;
    struct decoder_memory *memory = &batch.memory;
    read_frames(&batch, jobs, count);
    lanes_load(batch.memory_words, rows.states, offsetof(struct tetra_decoder_state, memory),
               MEMORY_WORDS);
    tetra_open_model(&batch.model, rows.states, count);
    const vmask fresh = vi_equal(memory->lag, vi_splat(0));
    memory->lag = vi_select(fresh, vi_splat(INITIAL_LAG), memory->lag);

    tetra_set_envelope(&batch.model, memory->lsp, batch.fields + FIELD_LSP, batch.lost);
    for (int subframe = 0; subframe < TETRA_SUBFRAMES; subframe++) {
        excite(&batch, subframe);
        synthesise(&batch, rows.pcm, subframe);
    }

    tetra_close_model(&batch.model, rows.states);
    lanes_store(rows.states, offsetof(struct tetra_decoder_state, memory), batch.memory_words,
                MEMORY_WORDS);
    const unsigned silent = vmask_bits(fresh & batch.lost);
    for (unsigned lane = 0; lane < count; lane++) {
        if (silent >> lane & 1)
            fall_silent(&jobs[lane], 0);
        else if (jobs[lane].frame->condition == FRAME_MUTED)
            fall_silent(&jobs[lane], FADE_SAMPLES);
    }
}

static void decode(const struct codec_job *jobs, unsigned count)
{
    run_by_lanes(decode_lanes, jobs, count);
}

const struct codec ISA_NAME(tetra_decoder) = {
    .name = "tetra_decode",
    .frame_samples = TETRA_SAMPLES,
    .state_size = sizeof(struct tetra_decoder_state),
    .reset = reset,
    .run = decode,
};
