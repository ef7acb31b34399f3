#include "lib/datapath/call/batcher.h"

#include <string.h>

#include "base/util.h"

/* Returns the new member's place. */
static unsigned join(struct batcher *batcher, struct batch *batch, struct transcoder *transcoder,
                     nanos due)
{
    batch->due = batch->count ? MIN(batch->due, due) : due;
    batcher->due = MIN(batcher->due, due);
    transcoder->waits++;
    return batch->count++;
}

struct coded_frame *batcher_feed(struct batcher *batcher, struct transcoder *transcoder, nanos now)
{
    struct batch *batch = &batcher->decoding[transcoder->format];
    const unsigned place = join(batcher, batch, transcoder, now + BATCH_WAIT);
    batch->decoding[place] = transcoder;
    transcoder->waiting = true;
    if (batch->count == CODEC_BATCH)
        batcher->full = batch;
    return &batcher->fed[transcoder->format][place];
}

/* If it has a whole frame. */
static void offer_encoding(struct batcher *batcher, struct spurt_encoding *encoding, nanos due)
{
    struct batch *batch = &batcher->encoding[encoding->format];
    encoding->waiting = encoding->buffered >= encoding->codec->frame_samples;
    if (encoding->waiting)
        batch->encoding[join(batcher, batch, encoding->transcoder, due)] = encoding;
}

static void withdraw_decoding(struct batcher *batcher, struct transcoder *transcoder)
{
    struct batch *batch = &batcher->decoding[transcoder->format];
    struct coded_frame *fed = batcher->fed[transcoder->format];
    unsigned place = 0;
    while (batch->decoding[place] != transcoder)
        place++;
    batch->decoding[place] = batch->decoding[--batch->count];
    fed[place] = fed[batch->count];
}

static void withdraw_encoding(struct batcher *batcher, const struct spurt_encoding *encoding)
{
    struct batch *batch = &batcher->encoding[encoding->format];
    unsigned place = 0;
    while (batch->encoding[place] != encoding)
        place++;
    batch->encoding[place] = batch->encoding[--batch->count];
}

void batcher_withdraw(struct batcher *batcher, struct transcoder *transcoder)
{
    if (transcoder->waiting)
        withdraw_decoding(batcher, transcoder);
    for (unsigned i = 0; i < transcoder->encoding_count; i++)
        if (transcoder->encodings[i].waiting)
            withdraw_encoding(batcher, &transcoder->encodings[i]);
    transcoder->waiting = false;
    transcoder->waits = transcoder->encoding_count = 0;
}

/* Empties the batch, so that its members may join it again while it is being finished. */
static struct batch take_batch(struct batch *batch)
{
    const struct batch taken = *batch;
    batch->count = 0;
    return taken;
}

/* The jobs have their PCM. */
static void encode(const struct codec *codec, struct spurt_encoding *const *members, unsigned count,
                   struct codec_job *jobs, struct coded_frame *frames)
{
    for (unsigned i = 0; i < count; i++) {
        frames[i] = (struct coded_frame){.type = *members[i]->frame_type};
        jobs[i].frame = &frames[i];
        jobs[i].state = members[i]->state;
    }
    codec_prepare_thread();
    codec->run(jobs, count);
}

static void deliver(struct batcher *batcher, const struct spurt_encoding *encoding,
                    const struct coded_frame *frame, nanos now)
{
    struct transcoder *transcoder = encoding->transcoder;
    transcoder->waits--;
    batcher->ops.encoded(transcoder, encoding->format, frame, now);
    if (!transcoder->waits)
        batcher->ops.ready(transcoder, now);
}

static void run_encoding(struct batcher *batcher, enum codec_format format, nanos now)
{
    const struct batch batch = take_batch(&batcher->encoding[format]);
    struct codec_job jobs[CODEC_BATCH];
    struct coded_frame frames[CODEC_BATCH];
    for (unsigned i = 0; i < batch.count; i++)
        jobs[i].pcm = batch.encoding[i]->fifo->samples;
    encode(batch.encoding[0]->codec, batch.encoding, batch.count, jobs, frames);
    for (unsigned i = 0; i < batch.count; i++) {
        struct spurt_encoding *member = batch.encoding[i];
        const unsigned samples = member->codec->frame_samples;
        member->buffered -= samples;
        memmove(jobs[i].pcm, jobs[i].pcm + samples, member->buffered * sizeof(float));
        offer_encoding(batcher, member, now + BATCH_WAIT);
        deliver(batcher, member, &frames[i], now);
    }
}

/* Where it has one encoder, with frames as long as the decoder's, no PCM is ever left over. */
static bool is_in_step(const struct transcoder *transcoder)
{
    return transcoder->encoding_count == 1 &&
           transcoder->encodings->codec->frame_samples == transcoder->decoder->frame_samples;
}

/* PCM that is sure to wait in one buffer is decoded there, which spares a copy. */
static float *pcm_for(const struct transcoder *transcoder, float *scratch)
{
    const struct spurt_encoding *first = transcoder->encodings;
    return transcoder->encoding_count == 1 && !is_in_step(transcoder)
               ? first->fifo->samples + first->buffered
               : scratch;
}

/* True if the whole batch can go straight on to one encoder, which is the usual case. */
static bool decode(struct batcher *batcher, const struct batch *batch, enum codec_format format,
                   struct codec_job *jobs)
{
    const struct transcoder *first = batch->decoding[0];
    for (unsigned i = 0; i < batch->count; i++)
        jobs[i] = (struct codec_job){.state = batch->decoding[i]->decoder_state,
                                     .frame = &batcher->fed[format][i],
                                     .pcm = pcm_for(batch->decoding[i], batcher->pcm[i])};
    codec_prepare_thread();
    first->decoder->run(jobs, batch->count);
    bool straight = is_in_step(first);
    for (unsigned i = 0; i < batch->count; i++) {
        struct transcoder *member = batch->decoding[i];
        member->waiting = false;
        transcoder_level(member, jobs[i].frame, jobs[i].pcm);
        straight &= !member->behind && member->encoding_count == 1 &&
                    member->encodings->format == first->encodings->format;
    }
    return straight;
}

static void encode_straight(struct batcher *batcher, const struct batch *batch,
                            struct codec_job *jobs, nanos now)
{
    struct spurt_encoding *members[CODEC_BATCH];
    struct coded_frame frames[CODEC_BATCH];
    for (unsigned i = 0; i < batch->count; i++)
        members[i] = batch->decoding[i]->encodings;
    const struct transcoder *first = batch->decoding[0];
    batcher->frames[first->format][first->encodings->format] += batch->count;
    encode(first->encodings->codec, members, batch->count, jobs, frames);
    for (unsigned i = 0; i < batch->count; i++)
        deliver(batcher, members[i], &frames[i], now);
}

/* The frame keeps its deadline, so that it waits for company only once. */
static void fill_fifos(struct batcher *batcher, struct transcoder *member,
                       const struct codec_job *job, nanos due, nanos now)
{
    const unsigned samples = member->decoder->frame_samples;
    member->waits--;
    for (unsigned i = 0; i < member->encoding_count && !member->skipped; i++) {
        struct spurt_encoding *encoding = &member->encodings[i];
        float *end = encoding->fifo->samples + encoding->buffered;
        if (end != job->pcm)
            memcpy(end, job->pcm, samples * sizeof(float));
        encoding->buffered += samples;
        batcher->frames[member->format][encoding->format]++;
        offer_encoding(batcher, encoding, due);
    }
    if (member->behind)
        batcher->ops.judged(member, job->frame, now);
    if (!member->waits)
        batcher->ops.ready(member, now);
}

static void run_decoding(struct batcher *batcher, enum codec_format format, nanos now)
{
    const struct batch batch = take_batch(&batcher->decoding[format]);
    if (!batch.count)
        return;
    struct codec_job jobs[CODEC_BATCH];
    if (decode(batcher, &batch, format, jobs)) {
        encode_straight(batcher, &batch, jobs, now);
        return;
    }
    for (unsigned i = 0; i < batch.count; i++) {
        fill_fifos(batcher, batch.decoding[i], &jobs[i], batch.due, now);
        for (enum codec_format to = 0; to < FORMAT_COUNT; to++)
            while (batcher->encoding[to].count == CODEC_BATCH)
                run_encoding(batcher, to, now);
    }
}

void batcher_run_full(struct batcher *batcher, nanos now)
{
    const struct batch *batch = batcher->full;
    if (!batch)
        return;
    batcher->full = NULL;
    run_decoding(batcher, (enum codec_format)(batch - batcher->decoding), now);
}

static nanos due_of(const struct batch *batch)
{
    return batch->count ? batch->due : NEVER;
}

void batcher_run_due(struct batcher *batcher, nanos now)
{
    if (now < batcher->due)
        return;
    for (enum codec_format format = 0; format < FORMAT_COUNT; format++)
        if (due_of(&batcher->decoding[format]) <= now)
            run_decoding(batcher, format, now);
    nanos earliest = NEVER;
    for (enum codec_format format = 0; format < FORMAT_COUNT; format++) {
        const struct batch *encoding = &batcher->encoding[format];
        while (due_of(encoding) <= now || encoding->count == CODEC_BATCH)
            run_encoding(batcher, format, now);
        earliest = MIN(earliest, MIN(due_of(&batcher->decoding[format]), due_of(encoding)));
    }
    batcher->due = earliest;
}
