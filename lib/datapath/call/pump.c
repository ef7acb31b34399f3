#include "lib/datapath/call/internal.h"

/* How long words may wait for a grant: once it has been asked for and their talker has
 * stopped, and at the very most. */
#define GRANT_PATIENCE (6 * SECOND)
#define LONGEST_GRANT_WAIT (30 * SECOND)

/* When the call ends a talker's turn: for its silence, or for its length. */
static nanos turn_due(const struct spurt *spurt)
{
    if (!spurt || !spurt_is_live(spurt))
        return NEVER;
    const nanos hang = spurt_source(spurt)->hang;
    return hang == NEVER ? spurt->limit : MIN(spurt->last_frame + hang, spurt->limit);
}

static bool has_drained(const struct spurt *spurt)
{
    return !spurt_is_live(spurt) && !playout_length(&spurt->playout);
}

/* Whether speech is still inside the codecs. */
static bool needs_flushing(const struct spurt *spurt)
{
    return spurt->frames && spurt->tail > spurt->unconfirmed;
}

static bool needs_tail(const struct call *call, const struct spurt *spurt)
{
    return needs_flushing(spurt) || !listeners_may_end(call);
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
    if (call->transcoder.waits)
        return NEVER;
    if (has_drained(spurt))
        return call->next || !needs_tail(call, spurt) ? now : playout_pace_due(&spurt->playout);
    return spurt->playout.started ? playout_due(&spurt->playout) : spurt->lead_in;
}

/* To the legs that have the talker's codec. False if that ended the spurt. */
static bool pass_on(struct call *call, const struct coded_frame *frame, nanos now)
{
    struct transcoder *transcoder = &call->transcoder;
    const unsigned count = transcoder->withheld_count;
    transcoder->withheld_count = 0;
    for (unsigned i = 0; i < count; i++) {
        playout_pace(&call->current->playout, now);
        if (!listeners_send(call, transcoder->format, &transcoder->withheld[i], now))
            return false;
    }
    return listeners_send(call, transcoder->format, frame, now);
}

/* The spurt may have ended by the time that this returns. */
static void hand_on(struct call *call, const struct coded_frame *frame, bool behind, nanos now)
{
    if (behind && !call->transcoder.behind)
        pauses_interrupt(&call->transcoder.pauses);
    call->transcoder.behind = behind;
    if (!behind && !LIST_EMPTY(&call->listeners[call->transcoder.format]) &&
        !pass_on(call, frame, now))
        return;
    if (behind || call->transcoder.encoding_count)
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
    if (now >= call->rejoin_due)
        listeners_rejoin(call, now);
    struct coded_frame frame = {0};
    const enum playout_result result = playout_take(&spurt->playout, now, &frame);
    spurt->unconfirmed += result == PLAYOUT_CONCEALED;
    if (result == PLAYOUT_RECEIVED)
        count_received(spurt_source(spurt), spurt);
    hand_on(call, &frame, playout_catches_up(&spurt->playout), now);
}

void call_pump(struct call *call, nanos now)
{
    struct spurt *spurt = call->current;
    if (!spurt || now < pump_due(call, spurt, now))
        return;
    if (spurt->phase != SPURT_PLAYING) {
        if (has_drained(spurt))
            spurt_finish(call, spurt, VERDICT_GRANTED, now);
        else
            listeners_give_up(call, now);
    } else if (!has_drained(spurt)) {
        if (spurt->playout.started) {
            play_frame(call, spurt, now);
        } else {
            spurt->lead_in += spurt->playout.period;
            play_silence(call, spurt, now);
        }
    } else if (needs_tail(call, spurt)) {
        if (!needs_flushing(
                spurt)) /* legs that joined at different times are never whole together */
            listeners_end(call, true, now);
        spurt->tail -= spurt->tail > 0;
        spurt->last_pace = spurt->last_pace ? spurt->last_pace : spurt->playout.pace;
        play_silence(call, spurt, now);
    } else {
        spurt_finish(call, spurt, VERDICT_GRANTED, now);
    }
}

static struct call *call_with(struct transcoder *transcoder)
{
    return CONTAINER_OF(transcoder, struct call, transcoder);
}

static void take_judged(struct transcoder *transcoder, const struct coded_frame *frame, nanos now)
{
    struct call *call = call_with(transcoder);
    if (!transcoder->skipped) {
        pass_on(call, frame, now);
        return;
    }
    transcoder->skipped = false;
    playout_skipped(&call->current->playout);
    leg_count(spurt_source(call->current), FRAMES_SKIPPED, transcoder_withhold(transcoder, frame));
}

static void send_encoded(struct transcoder *transcoder, enum codec_format format,
                         const struct coded_frame *frame, nanos now)
{
    listeners_send(call_with(transcoder), format, frame, now);
}

static void resume(struct transcoder *transcoder, nanos now)
{
    call_schedule(call_with(transcoder), now);
}

const struct batcher_ops call_batcher_ops = {take_judged, send_encoded, resume};

/* The timer only ever moves earlier. Each frame puts the deadlines later, and a timer that fires
 * for nothing every few frames is cheaper than moving it every time. */
void call_schedule(struct call *call, nanos now)
{
    nanos due = call->leg_due;
    if (call->current) {
        const nanos pump = pump_due(call, call->current, now);
        const nanos turn = turn_due(call->newest);
        due = MIN(due, MIN(pump, turn));
    } else if (call->next) {
        due = now;
    }
    if (due < call->timer.due)
        wheel_set(&call->scheduler->wheel, &call->timer, due, now);
}

static void tick_legs(struct call *call, nanos now)
{
    call->leg_due = NEVER;
    struct call_leg *member;
    TAILQ_FOREACH (member, &call->members, link) {
        if (member->due <= now) {
            member->due = NEVER;
            leg_of(member)->type->tick(leg_of(member), now);
        }
        call->leg_due = MIN(call->leg_due, member->due);
    }
}

void call_tick(struct call *call, nanos now)
{
    if (call->leg_due <= now)
        tick_legs(call, now);
    struct spurt *newest = call->newest;
    if (turn_due(newest) <= now)
        (newest->limit <= now ? spurt_cut_off : spurt_time_out)(call, newest, now);
    if (call->next && !call->current)
        spurt_promote(call, now);
    call_pump(call, now);
    call_schedule(call, now);
}
