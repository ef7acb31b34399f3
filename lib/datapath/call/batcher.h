/* Gathers the frames of one worker's calls into batches, one for each decoder and each encoder, so
 * that every vector lane has work. */
#pragma once

#include "base/clock.h"
#include "lib/datapath/call/transcoder.h"

#define BATCH_WAIT MILLISECOND /* the longest that a frame waits for company */

struct batch {
    nanos due;
    unsigned count;
    union {
        struct transcoder *decoding[CODEC_BATCH];
        struct spurt_encoding *encoding[CODEC_BATCH];
    };
};

/* In these the transcoder may be withdrawn or started, but not fed. */
struct batcher_ops {
    /* A frame that was fed while `behind` has been decoded, and perhaps `skipped`. */
    void (*judged)(struct transcoder *transcoder, const struct coded_frame *frame, nanos now);
    void (*encoded)(struct transcoder *transcoder, enum codec_format format,
                    const struct coded_frame *frame, nanos now);
    /* It waits no more, and can take the next frame. */
    void (*ready)(struct transcoder *transcoder, nanos now);
};

struct batcher {
    struct batcher_ops ops;
    struct batch *full;                          /* of the decoders'; or NULL */
    nanos due;                                   /* no batch is due before this */
    uint64_t frames[FORMAT_COUNT][FORMAT_COUNT]; /* decoded so far, from one format for another */
    struct batch decoding[FORMAT_COUNT], encoding[FORMAT_COUNT];
    struct coded_frame fed[FORMAT_COUNT][CODEC_BATCH];
    _Alignas(64) float pcm[CODEC_BATCH][CODEC_MAX_SAMPLES];
};

/* Takes a transcoder that is not waiting, and returns where to put its frame. Runs nothing, so that
 * no leg is entered twice: call batcher_run_full before feeding another. */
struct coded_frame *batcher_feed(struct batcher *batcher, struct transcoder *transcoder, nanos now);

/* Drops what the transcoder has waiting, if anything, and its encoders. */
void batcher_withdraw(struct batcher *batcher, struct transcoder *transcoder);

void batcher_run_full(struct batcher *batcher, nanos now);
void batcher_run_due(struct batcher *batcher, nanos now);
