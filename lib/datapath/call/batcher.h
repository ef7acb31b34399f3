/* Gathers the frames of one worker's calls into batches, so that every vector lane has work. */
#pragma once

#include "lib/datapath/call/transcoder.h"

#define BATCH_WAIT MILLISECOND /* the longest that a frame waits for company */

struct batch {
    nanos due;
    unsigned count;
    struct transcoder *members[CODEC_BATCH];
};

/* From one format to another. */
struct codec_route {
    struct batch decoding;
    struct batch encoding; /* only where the frames' lengths differ */
    struct coded_frame frames[CODEC_BATCH];
};

struct batcher {
    /* A frame has been through the codecs. `frame` is the result, or NULL if there is none yet; if
     * the transcoder has `skipped` it, it is the frame that was fed. The transcoder may be
     * withdrawn or started in here, but not fed. */
    void (*finished)(struct transcoder *transcoder, const struct coded_frame *frame, nanos now);
    struct codec_route *full;                    /* or NULL */
    nanos due;                                   /* no batch is due before this */
    uint64_t frames[FORMAT_COUNT][FORMAT_COUNT]; /* decoded so far, on each route */
    struct codec_route routes[FORMAT_COUNT][FORMAT_COUNT];
    _Alignas(64) float pcm[CODEC_BATCH][CODEC_MAX_SAMPLES];
};

/* Takes a transcoder that is not waiting, and returns where to put its frame. Runs nothing, so that
 * no leg is entered twice: call batcher_run_full before feeding another. */
struct coded_frame *batcher_feed(struct batcher *batcher, struct transcoder *transcoder, nanos now);

/* Drops what the transcoder has waiting, if anything. */
void batcher_withdraw(struct batcher *batcher, struct transcoder *transcoder);

void batcher_run_full(struct batcher *batcher, nanos now);
void batcher_run_due(struct batcher *batcher, nanos now);
