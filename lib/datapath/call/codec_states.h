/* The memory that a call's codecs work in. The control thread opens and closes it. */
#pragma once

#include "codecs/codec.h"

/* PCM that waits for an encoder: for its batch to fill, or for the rest of a longer frame. */
struct pcm_fifo {
    float samples[2 * CODEC_MAX_SAMPLES];
};

/* All by format, and NULL for what no spurt of the call can need. */
struct codec_states {
    struct codec_pair codecs[FORMAT_COUNT];
    void *decoders[FORMAT_COUNT], *encoders[FORMAT_COUNT];
    struct pcm_fifo *fifos[FORMAT_COUNT];
    uint8_t formats; /* a bit for each */
    bool shared;     /* the two directions of a pair of formats have the same memory */
};

/* Chooses the codecs for those formats, and returns how much memory they need. */
size_t codec_states_plan(struct codec_states *states, unsigned formats, enum codec_engine engine,
                         enum codec_isa isa);

/* `memory` is zeroed and aligned to CODEC_STATE_ALIGN. Closing is allowed after a failure. */
bool codec_states_open(struct codec_states *states, uint8_t *memory);
void codec_states_close(struct codec_states *states);
