/* The encoder under test, and opencore as the phone that hears it. */
#pragma once

#include "codecs/amrwb/amrwb.h"
#include "tests/support/speech.h"

static inline const struct codec *our_encoder(enum codec_isa isa)
{
    return codec_select(FORMAT_AMRWB, ENGINE_VECTOR, isa).encoder;
}

static inline struct codec_pair libraries(void)
{
    return codec_select(FORMAT_AMRWB, ENGINE_REFERENCE, codec_best_isa());
}

struct call {
    const struct clip *input; /* all calls' have one length */
    unsigned mode;            /* AMRWB_MODES draws a new one for each frame */
    struct clip heard;
};

/* Encodes up to CODEC_BATCH calls together, and fills in what opencore makes of each. */
static inline void carry_calls(const struct codec *encoder, struct call *calls, unsigned count)
{
    const size_t frames = calls[0].input->count / AMRWB_PCM_SAMPLES;
    struct pitch_hint hints[AMRWB_PCM_SAMPLES / PITCH_HINT_SAMPLES] = {0};
    struct codec_job jobs[CODEC_BATCH];
    struct frame_list lists[CODEC_BATCH];
    struct error error;
    uint64_t seed = 1;
    codec_prepare_thread();
    for (unsigned n = 0; n < count; n++) {
        assert_true(frame_list_create(&lists[n], FORMAT_AMRWB, frames, &error));
        jobs[n] = (struct codec_job){.state = codec_state_create(encoder, &error), .hints = hints};
        assert_non_null(jobs[n].state);
    }
    for (size_t frame = 0; frame < frames; frame++) {
        for (unsigned n = 0; n < count; n++) {
            jobs[n].pcm = calls[n].input->samples + frame * AMRWB_PCM_SAMPLES;
            jobs[n].frame = &lists[n].frames[frame];
            jobs[n].frame->type =
                calls[n].mode < AMRWB_MODES ? calls[n].mode : seeded_random(&seed) % AMRWB_MODES;
        }
        encoder->run(jobs, count);
    }
    for (unsigned n = 0; n < count; n++) {
        calls[n].heard = speech_decode(libraries().decoder, &lists[n], NULL);
        frame_list_free(&lists[n]);
        codec_state_destroy(encoder, jobs[n].state);
    }
}
