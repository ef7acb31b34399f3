#include "lib/datapath/call/playout.h"

#include "base/util.h"
#include "codecs/amrwb/amrwb.h"

#define PAUSE_WAIT (8 * MILLISECOND)    /* in a pause, silence is the rule and not a loss */
#define LEAP_SLACK (100 * MILLISECOND)  /* a gap longer than its time by this much is a leap */
#define LASTING_LATE (60 * MILLISECOND) /* lateness for so long means that the path got longer */
#define BEHIND_FROM (100 * MILLISECOND) /* a wait that uneven packets do not explain */
/* A short spurt with a small backlog, as after late entry, is over too soon to be worth changing.
 */
#define SMALL_BACKLOG (500 * MILLISECOND)
#define SMALL_BACKLOG_PATIENCE (3 * SECOND)

enum {
    BURST = 4,       /* frames that may leave back to back, after a wait for a missing one */
    DRIFT = 64,      /* frames may leave 1/DRIFT faster than real time */
    HASTE = 32,      /* and 1/HASTE while the spurt is behind */
    BRIDGED = 3,     /* frames that concealment stands in for well */
    FAR_BEHIND = 25, /* frames: the newest packet can be so late only if its timestamp leapt */
    READY_BITS = 10,
    MOST_QUEUED = 64,
    MISSING = UINT8_MAX, /* as a size: the backlog's whole record of a frame that never came */
};

/* In the window it has room for the largest frame, and in the backlog only for its own. */
struct __attribute__((packed)) slot {
    uint8_t size;
    uint8_t errors;
    uint8_t type : 4, condition : 2, pause_next : 1;
    uint32_t ready; /* when it may leave, less READY_BITS and modulo 2^32 */
    uint8_t bits[];
};

void playout_reset(struct playout *playout, uint8_t *window, struct page_stock *pages,
                   enum playout_kind kind, nanos period, nanos jitter_wait)
{
    *playout = (struct playout){
        .late_since = NEVER,
        .period = (int32_t)period,
        .jitter_wait = (int32_t)jitter_wait,
        .capacity = MOST_QUEUED,
        .stride = sizeof(struct slot) + (kind == FRAMES_SHORT ? TETRA_FRAME_SIZE : CODED_FRAME_MAX),
        .end_to_end = kind == FRAMES_END_TO_END,
        .backlog.stock = pages,
    };
    playout->slots = window;
    while (playout->capacity * playout->stride > PLAYOUT_WINDOW)
        playout->capacity /= 2;
}

static struct slot *slot_at(const struct playout *playout, unsigned ahead)
{
    const size_t place = (playout->head + ahead) & (playout->capacity - 1U);
    return (struct slot *)(playout->slots + place * playout->stride);
}

static nanos full_time(const struct playout *playout, uint32_t ready)
{
    const int64_t near = playout->last_ready >> READY_BITS;
    return (near + (int32_t)(ready - (uint32_t)near)) * (1 << READY_BITS);
}

/* Two fixed sizes, because a copy of variable size costs more than the rest of this module.
 * The pieces must not overlap, or reading a frame just after it was stored stalls the core. */
static void copy_bits(const struct playout *playout, uint8_t *to, const uint8_t *from)
{
    enum { VECTORS = CODED_FRAME_MAX / 16 * 16 };
    if (playout->stride > CODED_FRAME_MAX) {
        memcpy(to, from, VECTORS);
        memcpy(to + VECTORS, from + VECTORS, CODED_FRAME_MAX - VECTORS);
    } else {
        memcpy(to, from, TETRA_FRAME_SIZE);
    }
}

static void store(struct playout *playout, unsigned ahead, const struct arrival *arrival,
                  nanos ready)
{
    struct slot *slot = slot_at(playout, ahead);
    *slot = (struct slot){.size = arrival->frame.size,
                          .errors = arrival->frame.errors,
                          .type = arrival->frame.type,
                          .condition = arrival->frame.condition,
                          .pause_next = arrival->pause_next,
                          .ready = (uint32_t)(ready >> READY_BITS)};
    copy_bits(playout, slot->bits, arrival->frame.bits);
    playout->queued |= UINT64_C(1) << ahead;
    if (ahead >= playout->span) {
        playout->span = ahead + 1;
        playout->pausing = arrival->pause_next;
    }
}

static void advance_window(struct playout *playout)
{
    playout->played = playout->played << 1 | (playout->queued & 1);
    playout->queued >>= 1;
    playout->span -= playout->span > 0;
    /* An empty window starts again at its first slot, which is in the cache. */
    playout->head = playout->span ? playout->head + 1 : 0;
    playout->next++;
    playout->expected += playout->period;
}

static size_t record_size(const struct slot *slot)
{
    return slot->size == MISSING ? sizeof(slot->size) : sizeof(*slot) + slot->size;
}

/* Moves the window's first frame to the backlog. */
static bool spill(struct playout *playout)
{
    static const struct slot missing = {.size = MISSING};
    const struct slot *slot = playout->queued & 1 ? slot_at(playout, 0) : &missing;
    void *record = backlog_push(&playout->backlog, record_size(slot));
    if (!record)
        return false;
    memcpy(record, slot, record_size(slot));
    advance_window(playout);
    return true;
}

bool playout_leave_window(struct playout *playout)
{
    while (playout->span)
        if (!spill(playout))
            return false;
    return true;
}

unsigned playout_discard(struct playout *playout)
{
    unsigned count = __builtin_popcountll(playout->queued);
    playout->queued = playout->span = 0;
    while (playout->backlog.count) {
        const struct slot *slot = backlog_first(&playout->backlog);
        count += slot->size != MISSING;
        backlog_pop(&playout->backlog, record_size(slot));
    }
    return count;
}

/* Whether a frame whose time has passed should be played all the same, as a new starting point. */
static bool restarts_time(struct playout *playout, const struct arrival *arrival, int64_t behind,
                          nanos now)
{
    if (!arrival->newest)
        return false;
    if (behind > FAR_BEHIND || (playout->paused && !playout->backlog.count))
        return true;
    const bool ends_stall = !playout->span && !(playout->played & ((UINT64_C(1) << behind) - 1));
    if (ends_stall && behind > BRIDGED)
        return true;
    if (playout->late_since == NEVER)
        playout->late_since = now;
    return now - playout->late_since >= LASTING_LATE;
}

static bool leaps_ahead(const struct playout *playout, int64_t ahead, nanos now)
{
    const nanos last_arrival = playout->last_ready - (nanos)playout->last_delay * playout->period;
    return (ahead - playout->span) * playout->period > now - last_arrival + LEAP_SLACK;
}

/* Returns the place in the window of a frame that lies beyond it, or -1 if it cannot be held. */
static int64_t make_room(struct playout *playout, const struct arrival *arrival, int64_t ahead)
{
    const int64_t most = PLAYOUT_HOLD / playout->period;
    if (playout->backlog.count + ahead >= most) { /* a gap is not worth the room */
        playout->shift -= (uint32_t)(ahead - playout->span);
        ahead = playout->span;
    }
    if (playout->backlog.count + ahead < most) {
        while (ahead >= playout->capacity && spill(playout))
            ahead--;
        if (ahead < playout->capacity)
            return ahead;
    }
    /* The next frame takes its place, and so the first room that there is. */
    playout->shift = playout->next + playout->span - arrival->index - 1;
    return -1;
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
    const nanos ready = now + (nanos)arrival->delay * playout->period;
    if (ahead >= playout->capacity || (playout->backlog.count && ahead >= playout->span))
        ahead = make_room(playout, arrival, ahead);
    if (ahead >= 0 && playout->queued >> ahead & 1)
        return DROP_DUPLICATE;
    playout->last_ready = ready;
    playout->last_delay = arrival->delay;
    if (ahead < 0)
        return DROP_QUEUE_FULL;

    store(playout, ahead, arrival, ready);
    /* While it is behind, a stall's lateness says nothing of when the next frames will come. */
    const nanos implied = ready - ahead * playout->period;
    const nanos eased = playout->expected - playout->period / DRIFT;
    playout->expected = playout->started && !playout->behind ? MAX(implied, eased) : implied;
    playout->late_since = NEVER;
    playout->started = true;
    return PACKETS_USED;
}

/* When the next frame is ready, or must be given up. */
static nanos frame_due(const struct playout *playout)
{
    if (playout->backlog.count) {
        const struct slot *slot = backlog_first(&playout->backlog);
        return full_time(playout, slot->size == MISSING ? playout->taken_ready : slot->ready);
    }
    if (playout->queued & 1)
        return full_time(playout, slot_at(playout, 0)->ready);
    const nanos wait =
        playout->paused ? MIN(PAUSE_WAIT, playout->jitter_wait) : playout->jitter_wait;
    /* End to end, a frame given up in a stall and then played would be counted twice. */
    if (!playout->span)
        return playout->started && !playout->closed && !playout->end_to_end
                   ? playout->expected + wait
                   : NEVER;
    if (playout->closed)
        return 0;
    const struct slot *first = slot_at(playout, __builtin_ctzll(playout->queued));
    return MIN(playout->expected, full_time(playout, first->ready)) + wait;
}

nanos playout_pace_due(const struct playout *playout)
{
    return playout->pace - (nanos)(BURST - 1) * playout->period;
}

static nanos pace_step(const struct playout *playout)
{
    return playout->period - (playout->behind ? playout->period / HASTE : playout->period / DRIFT);
}

void playout_pace(struct playout *playout, nanos now)
{
    playout->pace = MAX(playout->pace, now) + pace_step(playout);
}

void playout_skipped(struct playout *playout)
{
    playout->pace -= pace_step(playout);
}

nanos playout_due(const struct playout *playout)
{
    const nanos due = frame_due(playout);
    return MAX(due, playout_pace_due(playout));
}

/* A frame's wait is taken from its turn and not from the clock, which the calls that share its
 * batches would sway. */
static nanos wait_of_taken(const struct playout *playout)
{
    return playout_pace_due(playout) - full_time(playout, playout->taken_ready);
}

static void note_wait(struct playout *playout, nanos wait)
{
    if (!playout->behind)
        playout->patience = SMALL_BACKLOG_PATIENCE / playout->period;
    playout->patience = wait > SMALL_BACKLOG ? 0 : playout->patience - (playout->patience > 0);
    playout->behind = wait > playout->period;
}

static enum playout_result read_slot(struct playout *playout, const struct slot *slot,
                                     struct coded_frame *frame)
{
    frame->size = slot->size;
    frame->type = slot->type;
    frame->condition = slot->condition;
    frame->errors = slot->errors;
    playout->paused = slot->pause_next;
    playout->taken_ready = slot->ready;
    if (playout->behind || wait_of_taken(playout) > BEHIND_FROM)
        note_wait(playout, wait_of_taken(playout));
    return PLAYOUT_RECEIVED;
}

static enum playout_result stand_in(struct playout *playout, struct coded_frame *frame)
{
    playout->taken_ready += playout->period >> READY_BITS;
    if (playout->behind)
        note_wait(playout, wait_of_taken(playout));
    if (playout->paused) { /* only AMR-WB pauses */
        *frame = (struct coded_frame){.type = AMRWB_NO_DATA};
        return PLAYOUT_PAUSE;
    }
    *frame = (struct coded_frame){.condition = FRAME_LOST};
    return PLAYOUT_CONCEALED;
}

static enum playout_result take_from_backlog(struct playout *playout, struct coded_frame *frame)
{
    const struct slot *slot = backlog_first(&playout->backlog);
    enum playout_result result;
    if (slot->size == MISSING) {
        result = stand_in(playout, frame);
    } else {
        *frame = (struct coded_frame){0};
        memcpy(frame->bits, slot->bits, slot->size);
        result = read_slot(playout, slot, frame);
    }
    backlog_pop(&playout->backlog, record_size(slot));
    return result;
}

static enum playout_result take_from_window(struct playout *playout, struct coded_frame *frame)
{
    enum playout_result result;
    if (playout->queued & 1) {
        const struct slot *slot = slot_at(playout, 0);
        copy_bits(playout, frame->bits, slot->bits);
        result = read_slot(playout, slot, frame);
    } else {
        result = stand_in(playout, frame);
    }
    advance_window(playout);
    return result;
}

enum playout_result playout_take(struct playout *playout, nanos now, struct coded_frame *frame)
{
    const enum playout_result result = playout->backlog.count ? take_from_backlog(playout, frame)
                                                              : take_from_window(playout, frame);
    /* End to end, nothing is sent for a lost frame, and its time may have passed unused. */
    if (result == PLAYOUT_RECEIVED || !playout->end_to_end)
        playout_pace(playout, now);
    return result;
}
