/* opencore-amrwb and vo-amrwbenc at 16 kHz, one call at a time, with guards against their faults.
 * Only the open and close functions allocate or free. */
#pragma once

#include "codecs/amrwb/tables.h"
#include "codecs/codec.h"

struct reference_decoder {
    void *library;
    bool used;              /* since the last reset */
    unsigned speech_frames; /* decoded so far, up to the number that fills the noise history */
    unsigned repeats_left;  /* of `last_speech`, in place of missing frames */
    struct coded_frame last_speech;
};

bool reference_decoder_open(struct reference_decoder *decoder);
void reference_decoder_close(struct reference_decoder *decoder);
void reference_decoder_reset(struct reference_decoder *decoder);
void reference_decode(struct reference_decoder *decoder, const struct coded_frame *frame,
                      int16_t pcm[AMRWB_FRAME_TICKS]);

struct reference_encoder {
    void *library;
    bool used;
    bool running_away;
    float error_growth[AMRWB_CORE_SAMPLES]; /* a ring, one frame long */
};

bool reference_encoder_open(struct reference_encoder *encoder);
void reference_encoder_close(struct reference_encoder *encoder);
void reference_encoder_reset(struct reference_encoder *encoder);

/* Reads the mode from frame->type, and may overwrite `pcm`. */
void reference_encode(struct reference_encoder *encoder, int16_t pcm[AMRWB_FRAME_TICKS],
                      struct coded_frame *frame);
