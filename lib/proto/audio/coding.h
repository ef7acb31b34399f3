/* Runs a codec over a whole clip, as one call. */
#pragma once

#include "codecs/codec.h"
#include "lib/proto/audio/clip.h"
#include "lib/proto/audio/frames.h"

/* A state that is opened and reset, or NULL. */
void *coding_create_state(const struct codec *codec, struct error *error);
void coding_destroy_state(const struct codec *codec, void *state);

/* Gives frame_samples for each frame. */
bool coding_decode(struct clip *clip, const struct codec *decoder, const struct frame_list *list,
                   struct error *error);

struct encoding {
    const struct codec *encoder;
    enum codec_format format;
    unsigned mode;          /* for AMR-WB */
    unsigned drain_samples; /* silence to add, beyond the encoder's own delay */
};

/* Encodes a clip at CODEC_RATE, and then silence until the encoder has drained. */
bool coding_encode(struct frame_list *list, const struct clip *clip,
                   const struct encoding *encoding, struct error *error);
