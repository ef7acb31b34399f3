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

struct coded_call {
    const struct clip *input;
    unsigned mode; /* AMRWB_MODES draws a new one for each frame */
    struct clip heard;
};

/* Encodes up to CODEC_BATCH calls together, and fills in what opencore makes of each. */
static inline void carry_calls(const struct codec *encoder, struct coded_call *calls,
                               unsigned count)
{
    size_t most_frames = 0;
    void *states[CODEC_BATCH];
    struct frame_list lists[CODEC_BATCH];
    struct error error;
    uint64_t seed = 1;
    codec_prepare_thread();
    for (unsigned n = 0; n < count; n++) {
        const size_t frames = calls[n].input->count / AMRWB_PCM_SAMPLES;
        most_frames = MAX(most_frames, frames);
        assert_true(frame_list_create(&lists[n], FORMAT_AMRWB, frames, &error));
        states[n] = coding_create_state(encoder, &error);
        assert_non_null(states[n]);
    }
    for (size_t step = 0; step < most_frames; step++) {
        struct codec_job jobs[CODEC_BATCH];
        unsigned running = 0;
        for (unsigned n = 0; n < count; n++) {
            if (step >= lists[n].count)
                continue;
            struct coded_frame *frame = &lists[n].frames[step];
            frame->type =
                calls[n].mode < AMRWB_MODES ? calls[n].mode : seeded_random(&seed) % AMRWB_MODES;
            float *pcm = calls[n].input->samples + step * AMRWB_PCM_SAMPLES;
            jobs[running++] = (struct codec_job){states[n], frame, pcm};
        }
        encoder->run(jobs, running);
    }
    for (unsigned n = 0; n < count; n++) {
        calls[n].heard = speech_decode(libraries().decoder, &lists[n]);
        frame_list_free(&lists[n]);
        coding_destroy_state(encoder, states[n]);
    }
}
