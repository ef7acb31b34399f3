#include "lib/datapath/call/internal.h"

/* How long words may wait for the other side's grant: once it has been asked and their talker has
 * stopped, and at the very most. */
#define GRANT_PATIENCE (6 * SECOND)
#define LONGEST_GRANT_WAIT (30 * SECOND)

/* When the call ends a talker's turn: for its silence, or for its length. */
static nanos turn_due(const struct call *call, const struct spurt *spurt)
{
    if (!spurt || !spurt_is_live(spurt))
        return NEVER;
    const nanos hang = spurt_source(call, spurt)->hang;
    return hang == NEVER ? spurt->limit : MIN(spurt->last_frame + hang, spurt->limit);
}

static bool has_drained(const struct spurt *spurt)
{
    return !spurt_is_live(spurt) && !playout_length(&spurt->playout);
}

static bool needs_tail(const struct call *call, const struct spurt *spurt)
{
    const struct leg *sink = spurt_sink(call, spurt);
    if (spurt->frames && spurt->tail > spurt->unconfirmed)
        return true;
    return sink->type->may_end && !sink->type->may_end(sink);
}

static nanos give_up_due(const struct spurt *spurt, nanos now)
{
    if (has_drained(spurt))
        return now;
    const nanos latest = spurt->asked + LONGEST_GRANT_WAIT;
    if (spurt_is_live(spurt))
        return spurt->playout.started ? latest : NEVER;
    return MIN(MAX(spurt->stopped, spurt->asked) + GRANT_PATIENCE, latest);
}

/* When call_pump next has something to do for the current spurt. */
static nanos pump_due(const struct call *call, const struct spurt *spurt, nanos now)
{
    if (spurt->phase != SPURT_PLAYING)
        return give_up_due(spurt, now);
    if (call->transcoder.waiting_in)
        return NEVER;
    if (has_drained(spurt))
        return call->next || !needs_tail(call, spurt) ? now : playout_pace_due(&spurt->playout);
    return spurt->playout.started ? playout_due(&spurt->playout) : spurt->lead_in;
}

/* The spurt may have ended by the time that this returns. */
static void hand_on(struct call *call, const struct coded_frame *frame, bool behind, nanos now)
{
    if (behind && !call->transcoder.behind)
        pauses_interrupt(&call->transcoder.pauses);
    call->transcoder.behind = behind;
    if (call->transcoder.passes_through && !behind)
        call_frame_finished(&call->transcoder, frame, now);
    else
        *batcher_feed(&call->scheduler->batcher, &call->transcoder, now) = *frame;
}

static void play_silence(struct call *call, struct spurt *spurt, nanos now)
{
    playout_pace(&spurt->playout, now);
    hand_on(call, &(struct coded_frame){.condition = FRAME_MUTED}, false, now);
}

static void count_received(struct leg *source, struct spurt *spurt)
{
    spurt->frames++;
    leg_count(source, FRAMES_IN, 1);
    if (spurt->unconfirmed) {
        leg_count(source, FRAMES_CONCEALED, spurt->unconfirmed);
        spurt->concealed += spurt->unconfirmed;
        spurt->unconfirmed = 0;
    }
}

static void play_frame(struct call *call, struct spurt *spurt, nanos now)
{
    struct coded_frame frame = {0};
    const enum playout_result result = playout_take(&spurt->playout, now, &frame);
    spurt->unconfirmed += result == PLAYOUT_CONCEALED;
    if (result == PLAYOUT_RECEIVED)
        count_received(spurt_source(call, spurt), spurt);
    hand_on(call, &frame, playout_catches_up(&spurt->playout), now);
}

void call_pump(struct call *call, nanos now)
{
    struct spurt *spurt = call->current;
    if (!spurt || now < pump_due(call, spurt, now))
        return;
    if (spurt->phase != SPURT_PLAYING) {
        spurt_finish(call, spurt, has_drained(spurt) ? VERDICT_GRANTED : VERDICT_UNANSWERED, now);
    } else if (!has_drained(spurt)) {
        if (spurt->playout.started) {
            play_frame(call, spurt, now);
        } else {
            spurt->lead_in += spurt->playout.period;
            play_silence(call, spurt, now);
        }
    } else if (needs_tail(call, spurt)) {
        spurt->tail -= spurt->tail > 0;
        spurt->last_pace = spurt->last_pace ? spurt->last_pace : spurt->playout.pace;
        play_silence(call, spurt, now);
    } else {
        spurt_finish(call, spurt, VERDICT_GRANTED, now);
    }
}

/* False if that ended the spurt. */
static bool send_frame(struct call *call, const struct coded_frame *frame, nanos now)
{
    struct leg *sink = spurt_sink(call, call->current);
    if (!sink->type->send(sink, frame, now)) {
        spurt_finish(call, call->current, VERDICT_NO_KEY, now);
        return false;
    }
    leg_count(sink, FRAMES_OUT, frame->condition == FRAME_GOOD);
    return true;
}

static bool send_withheld(struct call *call, nanos now)
{
    const unsigned count = call->transcoder.withheld_count;
    call->transcoder.withheld_count = 0;
    for (unsigned i = 0; i < count; i++) {
        playout_pace(&call->current->playout, now);
        if (!send_frame(call, &call->transcoder.withheld[i], now))
            return false;
    }
    return true;
}

static void skip_frame(struct call *call, const struct coded_frame *frame)
{
    call->transcoder.skipped = false;
    playout_skipped(&call->current->playout);
    leg_count(spurt_source(call, call->current), FRAMES_SKIPPED,
              transcoder_withhold(&call->transcoder, frame));
}

void call_frame_finished(struct transcoder *transcoder, const struct coded_frame *frame, nanos now)
{
    struct call *call = CONTAINER_OF(transcoder, struct call, transcoder);
    if (transcoder->skipped)
        skip_frame(call, frame);
    else if (frame && (!transcoder->withheld_count || send_withheld(call, now)))
        send_frame(call, frame, now);
    call_schedule(call, now);
}

/* The timer only ever moves earlier. Each frame puts the deadlines later, and a timer that fires
 * for nothing every few frames is cheaper than moving it every time. */
void call_schedule(struct call *call, nanos now)
{
    nanos due = MIN(call->leg_due[SIDE_MCPTT], call->leg_due[SIDE_LMR]);
    if (call->current) {
        const nanos pump = pump_due(call, call->current, now);
        const nanos turn = turn_due(call, call->newest);
        due = MIN(due, MIN(pump, turn));
    } else if (call->next) {
        due = now;
    }
    if (due < call->timer.due)
        wheel_set(&call->scheduler->wheel, &call->timer, due, now);
}

void call_tick(struct call *call, nanos now)
{
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        if (call->leg_due[side] > now)
            continue;
        call->leg_due[side] = NEVER;
        call->legs[side]->type->tick(call->legs[side], now);
    }
    struct spurt *newest = call->newest;
    if (turn_due(call, newest) <= now)
        (newest->limit <= now ? spurt_cut_off : spurt_time_out)(call, newest, now);
    if (call->next && !call->current)
        spurt_promote(call, now);
    call_pump(call, now);
    call_schedule(call, now);
}
