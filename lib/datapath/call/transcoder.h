/* A call's codecs. Calls are half duplex, so one decoder runs at a time, and behind it one encoder
 * for each other codec that the call's legs have. */
#pragma once

#include "lib/datapath/call/codec_states.h"
#include "lib/datapath/call/pauses.h"

/* A coded frame is predicted from those before it, and a word would begin with a pop without them.
 * So where frames pass as they are, the last 40 ms that were skipped are sent after all. */
enum { LEAD_SAMPLES = CODEC_RATE * 40 / 1000, MOST_WITHHELD = 2 };

struct spurt_encoding {
    struct transcoder *transcoder;
    const struct codec *codec;
    void *state;
    const uint8_t *frame_type;
    struct pcm_fifo *fifo;
    uint16_t buffered; /* samples in it */
    uint8_t format;    /* enum codec_format */
    bool waiting;      /* in its codec's batch */
};

struct transcoder {
    /* Of the current spurt. */
    const struct codec *decoder;
    void *decoder_state;
    float gain;
    uint32_t decoded; /* frames */
    float power;      /* summed over every LEVEL_INTERVAL-th of them */
    uint8_t format;   /* the talker's */
    uint8_t waits;    /* the batches that it is in. It can take a frame while there are none */
    bool waiting;     /* in its decoder's batch */
    bool behind;      /* the frame in hand is left out if it lies in a pause */
    bool skipped;     /* and it was */
    uint8_t withheld_count;
    uint8_t encoding_count;
    struct spurt_encoding encodings[FORMAT_COUNT - 1];

    struct pauses pauses;
    struct coded_frame withheld[MOST_WITHHELD];
};

enum { LEVEL_INTERVAL = 4 };
#define SILENT_DB (-96.0F)

/* Before each spurt, and not while it waits in a batch. It has no encoder yet. */
void transcoder_start(struct transcoder *transcoder, const struct codec_states *states,
                      enum codec_format format, float gain);

/* At any time in a spurt. It does nothing for the talker's format, or one that it has already. */
void transcoder_add_encoding(struct transcoder *transcoder, const struct codec_states *states,
                             enum codec_format format, const uint8_t *frame_type);

/* How many frames of silence push the last speech out of the codecs. */
unsigned transcoder_tail_frames(const struct transcoder *transcoder);

/* Measures a decoded frame, applies the gain, and sets `skipped`. */
void transcoder_level(struct transcoder *transcoder, const struct coded_frame *frame, float *pcm);

/* Takes a skipped frame. True if one is now left out for good: that, or an earlier one. */
bool transcoder_withhold(struct transcoder *transcoder, const struct coded_frame *frame);

/* Of the spurt so far, against full scale. */
float transcoder_level_db(const struct transcoder *transcoder);
