/* The AMR-WB encoder (3GPP TS 26.190) for 8 kHz input, one call a lane. */
#include "codecs/acelp/correlate.h"
#include "codecs/amrwb/encoder/batch.h"
#include "codecs/dsp/batch.h"

struct amrwb_encoder_state {
    float memory[MEMORY_WORDS]; /* one lane of struct amrwb_encoder_memory */
    float excitation[EXCITATION_KEPT];
};

#define STORED(state, member)                                                                      \
    (&(state)->memory[offsetof(struct amrwb_encoder_memory, member) / sizeof(vf)])

static void reset(void *opaque)
{
    struct amrwb_encoder_state *state = opaque;
    memset(state, 0, sizeof(*state));
    memcpy(STORED(state, isp), amrwb_isp_initial, sizeof(amrwb_isp_initial));
    for (int n = 0; n < GAIN_PREDICTOR_ORDER; n++)
        STORED(state, correction_roots)[n] = LEAST_CORRECTION_ROOT;
    *STORED(state, isf_gap) = WIDE_ISF_GAP;
    *STORED(state, mean_pitch_gain) = LEAST_MEAN_PITCH_GAIN;
}

/* The next subframe's error is unknown, and taken to be zero. */
static void find_target(struct amrwb_subframe *subframe, const vf past_error[REACH],
                        const vf *residual)
{
    vf error[REACH + AMRWB_SUBFRAME];
    vf_copy(error, past_error, REACH);
    vf_copy(error + REACH, residual, AMRWB_SUBFRAME);
    amrwb_weigh(subframe->target, subframe, error + REACH, REACH);
}

/* Forms the excitation as a decoder will, limit included. */
static void keep_excitation(struct amrwb_encoder_memory *memory, void *const rows[LANES],
                            const struct amrwb_subframe *subframe, const vf *residual)
{
    vf excitation[AMRWB_SUBFRAME];
#pragma GCC unroll 4
    for (int n = 0; n < AMRWB_SUBFRAME; n++)
        excitation[n] = vf_clamp(subframe->pitch_gain * subframe->adaptive[n] +
                                     subframe->code_gain * subframe->code[n],
                                 -32767, 32767);
    lanes_store(rows, 0, excitation, AMRWB_SUBFRAME);
    for (int n = 0; n < REACH; n++)
        memory->error[n] =
            residual[AMRWB_SUBFRAME - REACH + n] - excitation[AMRWB_SUBFRAME - REACH + n];
    memory->last_excitation = excitation[AMRWB_SUBFRAME - 1];
}

static void code_subframe(struct amrwb_encoder_batch *batch, int number)
{
    struct amrwb_encoder_memory *memory = &batch->memory;
    const vf *residual = batch->residual + number * AMRWB_SUBFRAME;
    struct amrwb_subframe subframe;
    subframe.number = number;
    subframe.fields = batch->fields + AMRWB_FIELD(number, 0);
    interpolate_frames(subframe.weighting, memory->weighting, batch->weighting, REACH, memory,
                       number);
    amrwb_pair_taps(&subframe);
    find_target(&subframe, memory->error, residual);

    /* While lags are compared, the residual stands for the excitation that short ones repeat. */
    void *rows[LANES];
    excitation_rows(rows, batch, number, vi_splat(0));
    lanes_store(rows, 0, residual, STAND_IN_SAMPLES);
    amrwb_search_lag(batch, &subframe);
    subframe.clip_pitch_gain = amrwb_must_clip(batch, subframe.lag);
    amrwb_build_adaptive(batch, &subframe);
    amrwb_search_pulses(batch, &subframe);
    amrwb_quantise_gains(batch, &subframe);
    subframe.fields[AMRWB_HIGH_BAND_GAIN] = vi_splat(0); /* the input has no high band */

    amrwb_watch_pitch(batch, &subframe);
    keep_excitation(memory, rows, &subframe, residual);
}

KERNEL float *history_of(const struct lane_rows *rows, unsigned lane)
{
    return ((struct amrwb_encoder_state *)rows->states[lane])->excitation;
}

KERNEL void copy_history(float *to, const float *from)
{
#pragma GCC unroll 16
    for (int n = 0; n < EXCITATION_KEPT; n += LANES)
        vf_store(to + n, vf_load(from + n));
}

static void encode_lanes(const struct codec_job *jobs, unsigned count)
{
    const struct lane_rows rows = lane_rows_of(jobs, count);
    struct amrwb_encoder_batch batch;
    batch.count = count;
    for (unsigned lane = 0; lane < LANES; lane++) {
        const unsigned type = jobs[lane < count ? lane : 0].frame->type;
        batch.mode[lane] = type < AMRWB_MODES ? (int)type : AMRWB_12K65;
    }
    batch.low_rate = vi_less(batch.mode, vi_splat(AMRWB_12K65));
    batch.lag_base = vi_splat(AMRWB_MIN_LAG);
    batch.fields[AMRWB_VAD] = vi_splat(1);
    lanes_load(batch.memory_words, rows.states, 0, MEMORY_WORDS);

    vf speech[ANALYSIS_SAMPLES];
    amrwb_take_input(&batch.memory, rows.pcm, speech);
    amrwb_code_envelope(&batch, speech);
    amrwb_estimate_pitch(&batch);
    for (unsigned lane = 0; lane < LANES; lane++)
        copy_history(batch.excitation[lane], history_of(&rows, lane));
    for (int number = 0; number < AMRWB_SUBFRAMES; number++)
        code_subframe(&batch, number);
    amrwb_pack_frames(&batch, jobs);

    vf_copy(batch.memory.weighting, batch.weighting, REACH);
    batch.memory.started = vf_splat(1);
    lanes_store(rows.states, 0, batch.memory_words, MEMORY_WORDS);
    for (unsigned lane = 0; lane < count; lane++)
        copy_history(history_of(&rows, lane), batch.excitation[lane] + AMRWB_CORE_SAMPLES);
}

static void encode(const struct codec_job *jobs, unsigned count)
{
    run_by_lanes(encode_lanes, jobs, count);
}

const struct codec ISA_NAME(amrwb_encoder) = {
    .name = "amrwb_encode",
    .frame_samples = AMRWB_PCM_SAMPLES,
    .delay_samples = RESAMPLER_TAPS / 2 + LOOK_AHEAD * AMRWB_PCM_SAMPLES / AMRWB_CORE_SAMPLES,
    .state_size = sizeof(struct amrwb_encoder_state),
    .reset = reset,
    .run = encode,
};
