/* A call's codecs. Calls are half duplex, so one direction runs at a time. */
#pragma once

#include "lib/datapath/call/pauses.h"
#include "lib/datapath/leg/leg.h"

struct batch;

/* PCM that waits for the encoder, where its frames are not as long as the decoder's. */
struct pcm_fifo {
    float samples[2 * CODEC_MAX_SAMPLES];
};

/* A coded frame is predicted from those before it, and a word would begin with a pop without them.
 * So where frames pass as they are, the last 40 ms that were skipped are sent after all. */
enum { LEAD_SAMPLES = CODEC_RATE * 40 / 1000, MOST_WITHHELD = 2 };

struct codec_chain {
    const struct codec *decoder, *encoder;
    void *decoder_state, *encoder_state;
    float gain;
    uint8_t from, to; /* enum codec_format */
};

struct transcoder {
    struct codec_chain chain;  /* of the current spurt */
    struct batch *waiting_in;  /* NULL while it can take a frame */
    const uint8_t *frame_type; /* to encode with */
    struct pcm_fifo *fifo;     /* NULL if the frames are equally long */
    uint32_t buffered;         /* samples in it */
    uint32_t decoded;          /* frames of this spurt */
    float power;               /* summed over every LEVEL_INTERVAL-th of them */
    bool passes_through;       /* both sides have the same format, so frames pass as they are */
    bool behind;               /* the frame in hand is left out if it lies in a pause */
    bool skipped;              /* and it was */
    uint8_t withheld_count;
    bool shares_states;                    /* between the directions */
    struct codec_chain chains[SIDE_COUNT]; /* by the side that talks */
    struct pauses pauses;
    struct coded_frame withheld[MOST_WITHHELD];
};

enum { LEVEL_INTERVAL = 4 };
#define SILENT_DB (-96.0F)

/* Chooses the codecs, and returns how much memory they need. */
size_t transcoder_plan(struct transcoder *transcoder, const enum codec_format formats[SIDE_COUNT],
                       enum codec_engine engine, enum codec_isa isa,
                       const float gain_db[SIDE_COUNT]);

/* `memory` is zeroed and aligned to CODEC_STATE_ALIGN. Closing is allowed after a failure. */
bool transcoder_open(struct transcoder *transcoder, uint8_t *memory);
void transcoder_close(struct transcoder *transcoder);

/* Before each spurt, and not while it waits in a batch. */
void transcoder_start(struct transcoder *transcoder, enum side from, const uint8_t *frame_type);

nanos transcoder_frame_time(const struct transcoder *transcoder, enum side from);

/* How many frames of silence push the last speech out of the codecs. */
unsigned transcoder_tail_frames(const struct transcoder *transcoder);

/* Measures a decoded frame, applies the gain, and sets `skipped`. */
void transcoder_level(struct transcoder *transcoder, const struct coded_frame *frame, float *pcm);

/* Takes a skipped frame. True if one is now left out for good: that, or an earlier one. */
bool transcoder_withhold(struct transcoder *transcoder, const struct coded_frame *frame);

/* Of the spurt so far, against full scale. */
float transcoder_level_db(const struct transcoder *transcoder);
