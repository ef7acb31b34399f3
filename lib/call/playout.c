#include "lib/call/playout.h"

#include "base/util.h"
#include "codecs/amrwb/amrwb.h"

#define PAUSE_WAIT (8 * MILLISECOND)    /* in a pause, silence is the rule and not a loss */
#define LEAP_SLACK (100 * MILLISECOND)  /* a gap longer than its time by this much is a leap */
#define LASTING_LATE (60 * MILLISECOND) /* lateness for so long means that the path got longer */

enum {
    BURST = 4,       /* frames that may leave back to back, after a wait for a missing one */
    DRIFT = 64,      /* a backlog drains 1/DRIFT faster than real time */
    FAR_BEHIND = 25, /* frames: the newest packet can be so late only if its timestamp leapt */
    READY_BITS = 10,
    MOST_QUEUED = 128,
};

struct slot {
    uint32_t ready; /* when it may leave, less READY_BITS and modulo 2^32 */
    uint8_t size, type, condition, errors;
    bool pause_next;
    uint8_t bits[];
};

static void use_storage(struct playout *playout, uint8_t *storage, size_t size)
{
    playout->slots = storage;
    playout->head = 0;
    for (playout->capacity = MOST_QUEUED; (size_t)playout->capacity * playout->stride > size;)
        playout->capacity /= 2;
}

void playout_reset(struct playout *playout, uint8_t *storage, size_t size, bool short_frames,
                   nanos period, nanos jitter_wait)
{
    const size_t bits = short_frames ? TETRA_FRAME_SIZE : CODED_FRAME_MAX;
    *playout = (struct playout){0};
    playout->period = (int32_t)period;
    playout->jitter_wait = (int32_t)jitter_wait;
    playout->late_since = NEVER;
    playout->stride = ROUND_UP(offsetof(struct slot, bits) + bits, _Alignof(struct slot));
    use_storage(playout, storage, size);
}

static size_t slot_offset(const struct playout *playout, unsigned ahead)
{
    return ((playout->head + ahead) & (playout->capacity - 1U)) * playout->stride;
}

void playout_move(struct playout *playout, uint8_t *storage, size_t size)
{
    for (size_t ahead = 0; ahead < playout->span; ahead++)
        memcpy(storage + ahead * playout->stride, playout->slots + slot_offset(playout, ahead),
               playout->stride);
    use_storage(playout, storage, size);
}

static nanos ready_time(const struct playout *playout, unsigned ahead)
{
    const struct slot *slot = (const struct slot *)(playout->slots + slot_offset(playout, ahead));
    const int64_t near = playout->last_arrival >> READY_BITS;
    return (near + (int32_t)(slot->ready - (uint32_t)near)) * (1 << READY_BITS);
}

/* Two fixed sizes, because a copy of variable size costs more than the rest of this module. */
static void copy_bits(const struct playout *playout, uint8_t *to, const uint8_t *from)
{
    if (playout->stride > CODED_FRAME_MAX)
        memcpy(to, from, CODED_FRAME_MAX);
    else
        memcpy(to, from, TETRA_FRAME_SIZE);
}

static void store(struct playout *playout, unsigned ahead, const struct arrival *arrival,
                  nanos ready)
{
    struct slot *slot = (struct slot *)(playout->slots + slot_offset(playout, ahead));
    slot->ready = (uint32_t)(ready >> READY_BITS);
    slot->size = arrival->frame.size;
    slot->type = arrival->frame.type;
    slot->condition = arrival->frame.condition;
    slot->errors = arrival->frame.errors;
    slot->pause_next = arrival->pause_next;
    copy_bits(playout, slot->bits, arrival->frame.bits);
    playout->queued |= (unsigned __int128)1 << ahead;
    playout->span = MAX(playout->span, ahead + 1);
}

/* Whether a frame whose time has passed should be played all the same, as a new starting point. */
static bool restarts_time(struct playout *playout, const struct arrival *arrival, int64_t behind,
                          nanos now)
{
    if (!arrival->newest)
        return false;
    if (behind > FAR_BEHIND || playout->paused)
        return true;
    if (playout->late_since == NEVER)
        playout->late_since = now;
    return now - playout->late_since >= LASTING_LATE;
}

static bool leaps_ahead(const struct playout *playout, int64_t ahead, nanos now)
{
    return (ahead - playout->span) * playout->period > now - playout->last_arrival + LEAP_SLACK;
}

enum counter playout_put(struct playout *playout, const struct arrival *arrival, nanos now)
{
    int64_t ahead = (int32_t)(arrival->index + playout->shift - playout->next);
    bool splice = !playout->started || leaps_ahead(playout, ahead, now);
    if (!splice && ahead < 0) {
        splice = restarts_time(playout, arrival, -ahead, now);
        if (!splice)
            return ahead >= -64 && playout->played >> (-ahead - 1) & 1 ? DROP_DUPLICATE : DROP_LATE;
    } else if (splice && playout->started && !arrival->newest) {
        return DROP_LATE; /* from before a leap back */
    }
    if (splice) {
        ahead = playout->span;
        playout->shift = playout->next + playout->span - arrival->index;
    }
    if (ahead >= playout->capacity)
        return DROP_QUEUE_FULL;
    if (playout->queued >> ahead & 1)
        return DROP_DUPLICATE;

    const nanos ready = now + (nanos)arrival->delay * playout->period;
    store(playout, ahead, arrival, ready);
    const nanos implied = ready - ahead * playout->period;
    const nanos eased = playout->started ? playout->expected - playout->period / DRIFT : implied;
    playout->expected = MAX(implied, eased);
    playout->last_arrival = now;
    playout->late_since = NEVER;
    playout->started = true;
    return PACKETS_USED;
}

static unsigned first_queued(const struct playout *playout)
{
    const uint64_t low = (uint64_t)playout->queued;
    return low ? __builtin_ctzll(low) : 64 + __builtin_ctzll((uint64_t)(playout->queued >> 64));
}

/* When the next frame is ready, or must be given up. */
static nanos frame_due(const struct playout *playout)
{
    if (playout->queued & 1)
        return ready_time(playout, 0);
    const nanos wait =
        playout->paused ? MIN(PAUSE_WAIT, playout->jitter_wait) : playout->jitter_wait;
    if (!playout->span)
        return playout->started && !playout->closed ? playout->expected + wait : NEVER;
    if (playout->closed)
        return playout->last_arrival;
    return MIN(playout->expected, ready_time(playout, first_queued(playout))) + wait;
}

nanos playout_pace_due(const struct playout *playout)
{
    return playout->pace - (nanos)(BURST - 1) * playout->period;
}

void playout_pace(struct playout *playout, nanos now)
{
    playout->pace = MAX(playout->pace, now) + playout->period - playout->period / DRIFT;
}

nanos playout_due(const struct playout *playout)
{
    const nanos due = frame_due(playout);
    return MAX(due, playout_pace_due(playout));
}

static enum playout_result read_next(struct playout *playout, struct coded_frame *frame)
{
    if (playout->queued & 1) {
        const struct slot *slot = (const struct slot *)(playout->slots + slot_offset(playout, 0));
        frame->size = slot->size;
        frame->type = slot->type;
        frame->condition = slot->condition;
        frame->errors = slot->errors;
        copy_bits(playout, frame->bits, slot->bits);
        playout->paused = slot->pause_next;
        return PLAYOUT_RECEIVED;
    }
    if (playout->paused) { /* only AMR-WB pauses */
        *frame = (struct coded_frame){.type = AMRWB_NO_DATA};
        return PLAYOUT_PAUSE;
    }
    *frame = (struct coded_frame){.condition = FRAME_LOST};
    return PLAYOUT_CONCEALED;
}

enum playout_result playout_take(struct playout *playout, nanos now, struct coded_frame *frame)
{
    const enum playout_result result = read_next(playout, frame);
    playout->played = playout->played << 1 | (result == PLAYOUT_RECEIVED);
    playout->queued >>= 1;
    playout->span -= playout->span > 0;
    /* An empty queue starts again at its first slot, which is in the cache. */
    playout->head = playout->span ? playout->head + 1 : 0;
    playout->next++;
    playout->expected += playout->period;
    playout_pace(playout, now);
    return result;
}

unsigned playout_backlog(const struct playout *playout)
{
    return __builtin_popcountll((uint64_t)playout->queued) +
           __builtin_popcountll((uint64_t)(playout->queued >> 64));
}
