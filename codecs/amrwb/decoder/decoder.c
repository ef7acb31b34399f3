/* The vector AMR-WB decoder: the 12.8 kHz core of TS 26.190, resampled straight to 8 kHz. */
#include "base/prefetch.h"
#include "codecs/amrwb/decoder/batch.h"
#include "codecs/amrwb/fields.h"

enum { DELAY_SAMPLES = 8 }; /* the resampler's 7.5 */

static void replace_output(const struct codec_job *job, float value)
{
    for (int n = 0; n < AMRWB_PCM_SAMPLES; n++)
        job->pcm[n] = value;
}

/* A homing frame resets the decoder. Another after it gives the signal that resets an encoder. */
static void follow_homing(const struct codec_job *job)
{
    struct amrwb_decoder_state *state = job->state;
    const struct coded_frame *frame = job->frame;
    if (frame->condition != FRAME_GOOD || frame->type >= AMRWB_MODES ||
        !amrwb_is_homing_frame(frame)) {
        state->homed = false;
        return;
    }
    if (state->homed)
        replace_output(job, AMRWB_HOMING_SAMPLE);
    amrwb_decoder_reset(state);
}

static void finish_call(const struct amrwb_decoder_batch *batch, unsigned lane)
{
    const struct codec_job *job = &batch->jobs[lane];
    struct amrwb_decoder_state *state = job->state;
    if (batch->speech_lanes >> lane & 1) {
        state->restarting = false;
        for (int i = 0; i < AMRWB_ORDER; i++)
            state->recent_isf[state->newest][i] = (int16_t)state->words[WORD_ISF + i];
    } else {
        amrwb_decoder_restart(state);
    }
    if (job->frame->condition == FRAME_MUTED)
        replace_output(job, 0);
    follow_homing(job);
}

static void decode_lanes(const struct codec_job *jobs, unsigned count)
{
    struct amrwb_decoder_batch batch;
    batch.jobs = jobs;
    batch.count = count;
    /* With thousands of calls, a state has left the inner caches since its last frame. */
    for (unsigned lane = 0; lane < count; lane++) {
        const struct amrwb_decoder_state *state = jobs[lane].state;
        prefetch_range(state->words, sizeof(*state) - offsetof(struct amrwb_decoder_state, words));
    }
    decoder_plan_frames(&batch);
    const struct lane_rows rows = lane_rows_of(jobs, count);
    void *plans[LANES];
    for (unsigned lane = 0; lane < LANES; lane++)
        plans[lane] = &batch.plans[lane < count ? lane : 0];
    decoder_begin_excitation(&batch);
    lanes_load(batch.words, rows.states, offsetof(struct amrwb_decoder_state, words), LANE_WORDS);
    lanes_load(batch.plan, plans, 0, PLAN_WORDS);

    decoder_find_spectrum(&batch);
    for (int subframe = 0; subframe < AMRWB_SUBFRAMES; subframe++) {
        decoder_excite(&batch, subframe);
        decoder_synthesise(&batch, subframe);
    }
    memcpy(batch.words + WORD_ISP, batch.isp, sizeof(batch.isp));
    decoder_end_excitation(&batch);
    vf pcm[AMRWB_PCM_SAMPLES];
    decoder_resample(&batch, pcm);

    lanes_store(rows.states, offsetof(struct amrwb_decoder_state, words), batch.words, LANE_WORDS);
    lanes_store(rows.pcm, 0, pcm, AMRWB_PCM_SAMPLES);
    for (unsigned lane = 0; lane < count; lane++)
        finish_call(&batch, lane);
}

static void decode(const struct codec_job *jobs, unsigned count)
{
    run_by_lanes(decode_lanes, jobs, count);
}

const struct codec ISA_NAME(amrwb_decoder) = {
    .name = "amrwb_decode",
    .frame_samples = AMRWB_PCM_SAMPLES,
    .delay_samples = DELAY_SAMPLES,
    .state_size = sizeof(struct amrwb_decoder_state),
    .reset = amrwb_decoder_reset,
    .run = decode,
};
