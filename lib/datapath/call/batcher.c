#include "lib/datapath/call/batcher.h"

#include "base/util.h"

static struct codec_route *worker_route_of(struct batcher *batcher,
                                           const struct transcoder *transcoder)
{
    return &batcher->routes[transcoder->chain.from][transcoder->chain.to];
}

static void join(struct batcher *batcher, struct batch *batch, struct transcoder *transcoder,
                 nanos due)
{
    batch->due = batch->count ? MIN(batch->due, due) : due;
    batch->members[batch->count++] = transcoder;
    transcoder->waiting_in = batch;
    batcher->due = MIN(batcher->due, due);
}

struct coded_frame *batcher_feed(struct batcher *batcher, struct transcoder *transcoder, nanos now)
{
    struct codec_route *route = worker_route_of(batcher, transcoder);
    join(batcher, &route->decoding, transcoder, now + BATCH_WAIT);
    if (route->decoding.count == CODEC_BATCH)
        batcher->full = route;
    return &route->frames[route->decoding.count - 1];
}

void batcher_withdraw(struct batcher *batcher, struct transcoder *transcoder)
{
    struct batch *batch = transcoder->waiting_in;
    transcoder->waiting_in = NULL;
    transcoder->buffered = 0;
    if (!batch)
        return;
    struct codec_route *route = worker_route_of(batcher, transcoder);
    unsigned place = 0;
    while (batch->members[place] != transcoder)
        place++;
    batch->members[place] = batch->members[--batch->count];
    if (batch == &route->decoding)
        route->frames[place] = route->frames[batch->count];
}

/* Empties the batch, so that its members may join it again while it is being finished. */
static struct batch take_batch(struct batch *batch)
{
    const struct batch taken = *batch;
    batch->count = 0;
    return taken;
}

static void encode(const struct batch *batch, struct codec_job *jobs, struct coded_frame *frames)
{
    for (unsigned i = 0; i < batch->count; i++) {
        frames[i] = (struct coded_frame){.type = *batch->members[i]->frame_type};
        jobs[i].frame = &frames[i];
        jobs[i].state = batch->members[i]->chain.encoder_state;
    }
    codec_prepare_thread();
    batch->members[0]->chain.encoder->run(jobs, batch->count);
}

static void consume_fifo(struct transcoder *transcoder, unsigned samples)
{
    struct pcm_fifo *fifo = transcoder->fifo;
    transcoder->buffered -= samples;
    memmove(fifo->samples, fifo->samples + samples, transcoder->buffered * sizeof(float));
}

static void encode_from_fifos(struct batcher *batcher, struct codec_route *route, nanos now)
{
    const struct batch batch = take_batch(&route->encoding);
    struct codec_job jobs[CODEC_BATCH];
    struct coded_frame frames[CODEC_BATCH];
    for (unsigned i = 0; i < batch.count; i++)
        jobs[i].pcm = batch.members[i]->fifo->samples;
    encode(&batch, jobs, frames);
    for (unsigned i = 0; i < batch.count; i++) {
        struct transcoder *member = batch.members[i];
        const unsigned samples = member->chain.encoder->frame_samples;
        consume_fifo(member, samples);
        member->waiting_in = NULL;
        if (member->buffered >= samples)
            join(batcher, &route->encoding, member, now + BATCH_WAIT);
        batcher->finished(member, &frames[i], now);
    }
}

static void fill_fifos(struct batcher *batcher, struct codec_route *route,
                       const struct batch *decoded, nanos now)
{
    for (unsigned i = 0; i < decoded->count; i++) {
        struct transcoder *member = decoded->members[i];
        member->buffered += member->chain.decoder->frame_samples;
        member->waiting_in = NULL;
        if (member->buffered < member->chain.encoder->frame_samples)
            batcher->finished(member, NULL, now);
        else
            join(batcher, &route->encoding, member, decoded->due);
        while (route->encoding.count == CODEC_BATCH)
            encode_from_fifos(batcher, route, now);
    }
}

/* True if any frame is to be skipped. */
static bool decode(struct batcher *batcher, struct codec_route *route, const struct batch *batch,
                   struct codec_job *jobs)
{
    for (unsigned i = 0; i < batch->count; i++) {
        struct transcoder *member = batch->members[i];
        struct pcm_fifo *fifo = member->fifo;
        jobs[i] = (struct codec_job){
            .state = member->chain.decoder_state,
            .frame = &route->frames[i],
            .pcm = fifo ? fifo->samples + member->buffered : batcher->pcm[i],
        };
    }
    const struct codec_chain *chain = &batch->members[0]->chain;
    codec_prepare_thread();
    chain->decoder->run(jobs, batch->count);
    batcher->frames[chain->from][chain->to] += batch->count;
    bool skips = false;
    for (unsigned i = 0; i < batch->count; i++) {
        transcoder_level(batch->members[i], jobs[i].frame, jobs[i].pcm);
        skips |= batch->members[i]->skipped;
    }
    return skips;
}

/* Finishes the members that need no encoder, and closes their places in the batch. */
static void finish_unencoded(struct batcher *batcher, struct batch *batch, struct codec_job *jobs,
                             nanos now)
{
    unsigned kept = 0;
    for (unsigned i = 0; i < batch->count; i++) {
        struct transcoder *member = batch->members[i];
        if (member->skipped || member->passes_through) {
            member->waiting_in = NULL;
            batcher->finished(member, jobs[i].frame, now);
        } else {
            batch->members[kept] = member;
            jobs[kept++] = jobs[i];
        }
    }
    batch->count = kept;
}

static void run_decoding(struct batcher *batcher, struct codec_route *route, nanos now)
{
    struct batch batch = take_batch(&route->decoding);
    if (!batch.count)
        return;
    struct codec_job jobs[CODEC_BATCH];
    if (decode(batcher, route, &batch, jobs) || batch.members[0]->passes_through)
        finish_unencoded(batcher, &batch, jobs, now);
    if (!batch.count)
        return;
    if (batch.members[0]->fifo) {
        fill_fifos(batcher, route, &batch, now);
        return;
    }
    struct coded_frame frames[CODEC_BATCH];
    encode(&batch, jobs, frames);
    for (unsigned i = 0; i < batch.count; i++) {
        batch.members[i]->waiting_in = NULL;
        batcher->finished(batch.members[i], &frames[i], now);
    }
}

void batcher_run_full(struct batcher *batcher, nanos now)
{
    struct codec_route *route = batcher->full;
    if (!route)
        return;
    batcher->full = NULL;
    run_decoding(batcher, route, now);
}

static nanos due_of(const struct batch *batch)
{
    return batch->count ? batch->due : NEVER;
}

void batcher_run_due(struct batcher *batcher, nanos now)
{
    if (now < batcher->due)
        return;
    nanos earliest = NEVER;
    for (unsigned i = 0; i < FORMAT_COUNT * FORMAT_COUNT; i++) {
        struct codec_route *route = &batcher->routes[i / FORMAT_COUNT][i % FORMAT_COUNT];
        if (due_of(&route->decoding) <= now)
            run_decoding(batcher, route, now);
        while (due_of(&route->encoding) <= now || route->encoding.count == CODEC_BATCH)
            encode_from_fifos(batcher, route, now);
        earliest = MIN(earliest, MIN(due_of(&route->decoding), due_of(&route->encoding)));
    }
    batcher->due = earliest;
}
