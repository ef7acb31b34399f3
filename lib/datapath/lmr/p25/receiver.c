#include "lib/datapath/lmr/p25/receiver.h"

#include <stdlib.h>

#include "base/util.h"
#include "lib/datapath/lmr/p25/passthrough.h"
#include "lib/datapath/rtp/rtp.h"

enum {
    FIRST_SUPERFRAME = 1024, /* leaves room to count backwards; 0 stands for none */
    MAX_STEPS = 64,          /* superframes that an MI is run on, or back, for one frame */
    HEADER_REACH = 3,        /* packets */
};

/* The distance nearest to `guess` that leads from frame index `from` to that position. */
static int32_t distance_near(int32_t from, unsigned position, int32_t guess)
{
    const int32_t base = from + guess - P25_LDU;
    const int32_t past = ((int32_t)position - base) % P25_SUPERFRAME;
    return guess - P25_LDU + (past < 0 ? past + P25_SUPERFRAME : past);
}

/* Real senders' timestamps are useless. The frame type gives the place in a superframe; sequence
 * numbers, and failing those the clock, say which superframe. */
static int32_t locate(const struct p25_receiver *receiver, unsigned position, unsigned count,
                      uint16_t sequence, nanos now)
{
    /* With no numbers, a frame is taken for a late one unless the clock allows for it. After a long
     * silence it is the next of its type, since a stall is then as likely as a loss. */
    if (receiver->unnumbered) {
        const nanos by_time = (now - receiver->newest_time) / P25_FRAME_TIME;
        const int32_t guess = MIN(by_time + P25_LDU - P25_UNNUMBERED_LATE, P25_LDU + 1);
        return receiver->newest + distance_near(receiver->newest, position, guess);
    }
    const int packets = rtp_sequence_ahead(sequence, receiver->newest_sequence);
    const int32_t by_sequence = (packets - 1) * (int32_t)count + 1;
    int32_t distance = distance_near(receiver->newest, position, by_sequence);
    const bool renumbered = abs(packets) > P25_TRUSTED_GAP;
    if (renumbered || (packets > 0 && distance != by_sequence)) {
        const int32_t by_time =
            MIN((now - receiver->newest_time) / P25_FRAME_TIME, (nanos)MAX_STEPS * P25_SUPERFRAME);
        const int32_t guess = renumbered ? by_time : MAX(by_time, by_sequence);
        distance = distance_near(receiver->newest, position, MAX(guess, P25_LDU + 1));
    }
    return receiver->newest + distance;
}

/* False if the superframe is too far from anything known. */
static bool sync_for(struct p25_receiver *receiver, int32_t superframe, struct p25_sync *sync)
{
    struct p25_epoch epoch =
        superframe >= receiver->latest.superframe ? receiver->latest : receiver->earlier;
    if (abs(superframe - epoch.superframe) > MAX_STEPS)
        return false;
    for (; epoch.superframe < superframe; epoch.superframe++)
        epoch.sync.mi = p25_mi_next(epoch.sync.mi);
    for (; epoch.superframe > superframe; epoch.superframe--)
        epoch.sync.mi = p25_mi_previous(epoch.sync.mi);
    if (superframe > receiver->latest.superframe) {
        receiver->earlier = receiver->latest;
        receiver->latest = epoch;
    }
    *sync = epoch.sync;
    return true;
}

static enum counter screen_key(struct p25_receiver *receiver, const struct leg *leg,
                               const struct p25_sync *sync)
{
    if (receiver->named || (receiver->has_own && sync->key_id == receiver->own_sync.key_id &&
                            sync->algorithm == receiver->own_sync.algorithm))
        return PACKETS_USED;
    bool own;
    const enum counter fate = p25_screen_key(leg, sync, &own);
    if (own) {
        receiver->has_own = true;
        receiver->own_sync = *sync;
    }
    return fate;
}

static void note_sync(struct p25_receiver *receiver, const struct leg *leg,
                      const struct p25_sync *sync)
{
    receiver->told = true;
    receiver->told_sync = *sync;
    receiver->told_fate = screen_key(receiver, leg, sync);
}

void p25_receiver_name(struct p25_receiver *receiver)
{
    if (!receiver->named)
        receiver->prepared = 0;
    receiver->named = true;
}

bool p25_receiver_is_encrypted(const struct p25_receiver *receiver)
{
    const bool in_latest = receiver->newest / P25_SUPERFRAME >= receiver->latest.superframe;
    return receiver->synced && p25_is_encrypted(&receiver->told_sync) &&
           p25_is_encrypted(in_latest ? &receiver->latest.sync : &receiver->earlier.sync);
}

static enum counter prepare(struct p25_receiver *receiver, struct leg *leg, int32_t superframe)
{
    const struct lmr_config *config = &leg->config->lmr;
    struct p25_sync sync;
    if (!sync_for(receiver, superframe, &sync))
        return DROP_LATE;
    receiver->encrypted = sync.algorithm != P25_CLEAR;
    if (!receiver->encrypted) {
        if (*config->key && !config->accept_clear)
            return DROP_LMR_CLEAR;
        leg_count(leg, LMR_CLEAR_SPURTS, *config->key && !receiver->counted_clear);
        receiver->counted_clear = true;
        return PACKETS_USED;
    }
    /* A clear group never opens encrypted voice, whatever keys other groups have. */
    const struct link_key *key =
        *config->key ? group_keys_find_p25(leg->keys, config->key, sync.algorithm, sync.key_id)
                     : NULL;
    const enum counter fate = key ? screen_key(receiver, leg, &sync) : DROP_LMR_NO_KEY;
    if (fate != PACKETS_USED) {
        explicit_bzero(receiver->keystream, sizeof(receiver->keystream));
        return fate;
    }
    if (key->serial != receiver->key_serial)
        receiver->noise = (struct p25_noise){0};
    receiver->key_serial = key->serial;
    p25_keystream(&key->p25, sync.mi, receiver->keystream);
    return PACKETS_USED;
}

/* It is still handed on, so that the spurt keeps its time and the noise is not repeated. */
static enum counter mute_frame(struct p25_receiver *receiver, struct leg *leg,
                               struct arrival *arrival, nanos now)
{
    leg_count(leg, LMR_WRONG_KEY_SPURTS, !receiver->counted_noise);
    receiver->counted_noise = true;
    arrival->frame = (struct coded_frame){.condition = FRAME_MUTED};
    leg->ops->frame(leg, arrival, now);
    return DROP_LMR_WRONG_KEY;
}

static enum counter decrypt_frame(struct p25_receiver *receiver, struct leg *leg,
                                  const struct p25_voice *voice, struct arrival *arrival, nanos now)
{
    const int32_t superframe = (int32_t)arrival->index / P25_SUPERFRAME;
    if (key_watch_changed(&receiver->watch) || superframe != receiver->prepared) {
        receiver->prepared = superframe;
        receiver->fate = prepare(receiver, leg, superframe);
    }
    if (receiver->fate != PACKETS_USED)
        return receiver->fate;
    struct coded_frame *frame = &arrival->frame;
    frame->condition = voice->muted ? FRAME_MUTED : voice->lost ? FRAME_LOST : FRAME_GOOD;
    frame->errors = voice->errors;
    if (frame->condition == FRAME_GOOD) {
        frame->size = IMBE_FRAME_SIZE;
        memcpy(frame->bits, voice->bits, IMBE_FRAME_SIZE);
        if (receiver->encrypted) {
            p25_crypt_frame(receiver->keystream, voice->position, frame->bits);
            if (p25_noise_check(&receiver->noise, frame->bits))
                return mute_frame(receiver, leg, arrival, now);
        }
    }
    return leg->ops->frame(leg, arrival, now);
}

static enum counter pass_frame(struct p25_receiver *receiver, struct leg *leg,
                               const struct p25_voice *voice, struct arrival *arrival, nanos now)
{
    const int32_t index = (int32_t)arrival->index;
    struct p25_passed_frame passed = {
        .voice = *voice, .has_header = index == receiver->header_index, .header = receiver->header};
    if (p25_receiver_refusal(receiver) != PACKETS_USED)
        return p25_receiver_refusal(receiver);
    if (leg_forbids_clear(&leg->config->lmr) &&
        !p25_clear_guard_pass(&receiver->guard, &passed, index / P25_SUPERFRAME))
        return DROP_LMR_CLEAR;
    p25_passed_pack(&passed, &arrival->frame);
    return leg->ops->frame(leg, arrival, now);
}

static enum counter pass_on(struct p25_receiver *receiver, struct leg *leg,
                            const struct p25_voice *voice, struct arrival *arrival, nanos now)
{
    return leg_is_end_to_end(leg) ? pass_frame(receiver, leg, voice, arrival, now)
                                  : decrypt_frame(receiver, leg, voice, arrival, now);
}

static bool must_hold(const struct p25_receiver *receiver, const struct leg *leg)
{
    return receiver->waiting || (!receiver->synced && !leg_is_end_to_end(leg));
}

static void pass_on_held(struct p25_receiver *receiver, struct leg *leg, nanos now)
{
    if (must_hold(receiver, leg))
        return;
    for (unsigned i = 0; i < receiver->held_count; i++) {
        const struct p25_held_frame *held = &receiver->held[i];
        struct arrival arrival = {.index = held->index, .newest = true};
        if (!leg->inbound || pass_on(receiver, leg, &held->voice, &arrival, now) != PACKETS_USED)
            leg_count(leg, LMR_FRAMES_UNSYNCED, 1);
    }
    receiver->held_count = 0;
}

void p25_receiver_resume(struct p25_receiver *receiver, struct leg *leg, nanos now)
{
    receiver->waiting = false;
    pass_on_held(receiver, leg, now);
}

/* Keeps them in order. When there is no room, the oldest goes. */
static enum counter hold(struct p25_receiver *receiver, struct leg *leg,
                         const struct p25_held_frame *frame)
{
    struct p25_held_frame *held = receiver->held;
    for (unsigned i = 0; i < receiver->held_count; i++)
        if (held[i].index == frame->index)
            return DROP_DUPLICATE;
    if (receiver->held_count == P25_HELD_MAX) {
        memmove(held, held + 1, --receiver->held_count * sizeof(*held));
        leg_count(leg, LMR_FRAMES_UNSYNCED, 1);
    }
    unsigned place = receiver->held_count++;
    for (; place && held[place - 1].index > frame->index; place--)
        held[place] = held[place - 1];
    held[place] = *frame;
    return PACKETS_USED;
}

static void adopt(struct p25_receiver *receiver, struct leg *leg, struct p25_epoch epoch, nanos now)
{
    if (!receiver->synced)
        receiver->earlier = epoch;
    else if (epoch.superframe > receiver->latest.superframe)
        receiver->earlier = receiver->latest;
    else if (epoch.superframe < receiver->latest.superframe)
        return;
    receiver->latest = epoch;
    receiver->synced = true;
    if (receiver->prepared >= epoch.superframe)
        receiver->prepared = 0;
    pass_on_held(receiver, leg, now);
}

/* A header comes just before the frame 1 that it describes. One real talker repeats it after frame
 * 16, so voice that follows too soon to be past a frame 1 belongs to the superframe before. A
 * header that was sent after voice is not trusted at all. */
static void place_header(struct p25_receiver *receiver, struct leg *leg, nanos now)
{
    const int packets = rtp_sequence_ahead(receiver->first_sequence, receiver->header_sequence);
    if (!receiver->has_header || !receiver->started || receiver->synced || packets < 0)
        return;
    const int lost = MAX(packets - 1, 0) * receiver->first_count;
    const int position = receiver->first % P25_SUPERFRAME;
    if (lost >= P25_SUPERFRAME - 2)
        return; /* too uncertain: the encryption sync will tell */
    if (position > lost && position < P25_SUPERFRAME - 2)
        return;
    adopt(receiver, leg, (struct p25_epoch){receiver->header, FIRST_SUPERFRAME + (position > lost)},
          now);
}

void p25_receiver_header(struct p25_receiver *receiver, struct leg *leg,
                         const struct p25_sync *sync, uint16_t sequence, nanos now)
{
    /* A late copy must not move the header off the frame that it travels with. */
    if (receiver->header_index &&
        (receiver->unnumbered || rtp_sequence_ahead(sequence, receiver->newest_sequence) < 0))
        return;
    receiver->header = *sync;
    receiver->header_sequence = sequence;
    receiver->has_header = true;
    receiver->header_index = 0;
    note_sync(receiver, leg, sync);
    place_header(receiver, leg, now);
}

static enum counter take_frame(struct p25_receiver *receiver, struct leg *leg,
                               const struct p25_voice *voice, int32_t index, unsigned delay,
                               nanos now)
{
    const int32_t superframe = index / P25_SUPERFRAME;
    struct p25_sync sync;
    if (p25_word_collect(&receiver->sync_word, P25_SYNC_FIRST, superframe, voice) &&
        p25_sync_read(receiver->sync_word.octets, &sync)) {
        note_sync(receiver, leg, &sync);
        adopt(receiver, leg, (struct p25_epoch){sync, superframe + 1}, now);
    }
    if (!leg->inbound && !receiver->waiting)
        return DROP_BUSY;
    if (must_hold(receiver, leg))
        return hold(receiver, leg, &(struct p25_held_frame){index, *voice});
    struct arrival arrival = {.index = index, .delay = delay, .newest = index >= receiver->newest};
    return pass_on(receiver, leg, voice, &arrival, now);
}

/* With end-to-end encryption, a header travels with the frame that follows it. */
static void attach_header(struct p25_receiver *receiver, int32_t index, uint16_t sequence)
{
    const int packets = rtp_sequence_ahead(sequence, receiver->header_sequence);
    if (packets >= 0 && packets <= HEADER_REACH)
        receiver->header_index = index;
    receiver->has_header = packets < 0;
}

static void start(struct p25_receiver *receiver, struct leg *leg, unsigned position, unsigned count,
                  uint16_t sequence, nanos now)
{
    receiver->started = true;
    receiver->watch = group_keys_watch(leg->keys);
    receiver->first = FIRST_SUPERFRAME * P25_SUPERFRAME + (int32_t)position;
    receiver->first_sequence = sequence;
    receiver->first_count = count;
    receiver->newest = receiver->first - 1;
    receiver->newest_sequence = sequence - 1;
    receiver->newest_time = now;
    place_header(receiver, leg, now);
}

enum counter p25_receiver_voice(struct p25_receiver *receiver, struct leg *leg,
                                const struct p25_voice *voice, unsigned count, uint16_t sequence,
                                nanos now)
{
    if (!receiver->started)
        start(receiver, leg, voice->position, count, sequence, now);
    if (receiver->newest > INT32_MAX / 2)
        return DROP_QUEUE_FULL; /* months of speech, or a sender that leaps with each packet */
    int32_t index = locate(receiver, voice->position, count, sequence, now);
    enum counter fate = DROP_LATE;
    for (unsigned i = 0; i < count; i++) {
        index += distance_near(index, voice[i].position, P25_LDU);
        if (leg_is_end_to_end(leg) && receiver->has_header)
            attach_header(receiver, index, sequence);
        const enum counter taken = take_frame(receiver, leg, &voice[i], index, i, now);
        if (fate != PACKETS_USED)
            fate = taken;
        if (index > receiver->newest) {
            receiver->newest = index;
            receiver->newest_sequence = sequence;
            receiver->newest_time = now;
        }
    }
    return fate;
}

void p25_receiver_skip(struct p25_receiver *receiver, uint16_t sequence)
{
    if (rtp_sequence_ahead(sequence, receiver->newest_sequence) == 1)
        receiver->newest_sequence = sequence;
}

void p25_receiver_end(struct p25_receiver *receiver, struct leg *leg)
{
    leg_count(leg, LMR_FRAMES_UNSYNCED, receiver->held_count);
    explicit_bzero(receiver, offsetof(struct p25_receiver, held));
}
