/* What a leg may ask of its call. A group is half duplex: this is where that is decided. */
#include "lib/datapath/call/internal.h"

/* Where only silence ends a spurt, a rival need wait no longer than this. */
enum { STALLED_FRAMES = 3 }; /* missing in a row */
#define STALLED_IN_PAUSE_AFTER (300 * MILLISECOND)
/* Refused requests that are closer together than this, or the leg's `hang`, are one spurt. */
#define SAME_SPURT_WITHIN SECOND

enum { SHORT_BACKLOG = 5 }; /* frames: not worth cutting off, even for an emergency */

static bool outranks(const struct talker *rival, const struct spurt *spurt)
{
    return talker_rank(rival) > talker_rank(&spurt->talker);
}

/* From the end of the queue, as far as the first talker whom the rival does not outrank. */
static void preempt(struct call *call, const struct talker *rival, nanos now)
{
    while (call->newest && outranks(rival, call->newest)) {
        struct spurt *spurt = call->newest;
        if (!spurt_is_live(spurt) && spurt->phase == SPURT_PLAYING &&
            playout_length(&spurt->playout) <= SHORT_BACKLOG)
            return;
        spurt_finish(call, spurt, VERDICT_PREEMPTED, now);
    }
}

/* By what has come, since what is being played may be seconds older. A rival who begins in the
 * talker's pause is answering it. One who has been talking over it must wait for more. */
static bool has_stalled(const struct call *call, const struct spurt *spurt, bool overlaps,
                        nanos now)
{
    const struct playout *playout = &spurt->playout;
    const struct leg *source = spurt_source(call, spurt);
    if (source->signals_end || !playout->started)
        return false;
    if (source->idles || (playout->pausing && !overlaps))
        return true;
    if (playout->pausing)
        return now - spurt->last_frame > STALLED_IN_PAUSE_AFTER;
    return now - playout->last_ready >=
           playout->jitter_wait + (nanos)STALLED_FRAMES * playout->period;
}

static enum verdict arbitrate(struct call *call, enum side side, const struct talker *talker,
                              nanos now)
{
    const struct admission *admission = &call->scheduler->admission;
    const bool takes_over = call->newest && !admission->closed; /* and so adds no load */
    if (!takes_over && !admission_allows(admission, talker->emergency))
        return VERDICT_OVERLOAD;
    preempt(call, talker, now);
    struct spurt *ahead = call->newest;
    if (ahead && spurt_is_live(ahead)) {
        if (!has_stalled(call, ahead, call->sides[side].refusal == VERDICT_BUSY, now))
            return VERDICT_BUSY;
        spurt_time_out(call, ahead, now);
    }
    return spurt_open(call, side, talker, now);
}

static bool join_queue(struct call *call, enum side side, const struct talker *talker, nanos now)
{
    struct leg *sink = call->legs[!side];
    if (!talker->can_wait || !sink->type->enqueue)
        return false;
    call->waiter = *talker;
    identity_complete(call, side, &call->waiter);
    call->sides[side].queued = sink->type->enqueue(sink, &call->waiter, now);
    return call->sides[side].queued;
}

static void leave_queue(struct call *call, enum side side, nanos now)
{
    if (!call->sides[side].queued)
        return;
    call->sides[side].queued = false;
    call->legs[!side]->type->dequeue(call->legs[!side], now);
}

static enum verdict request(struct leg *leg, const struct talker *talker, nanos now)
{
    struct call *call = call_of(leg);
    if (leg->inbound)
        return call->newest->phase == SPURT_PLAYING ? VERDICT_GRANTED : VERDICT_PENDING;
    const enum side side = side_of(leg);
    struct call_side *call_side = &call->sides[side];
    if (now - call_side->last_request > (leg->hang == NEVER ? SAME_SPURT_WITHIN : leg->hang))
        call_side->refusal = VERDICT_GRANTED;
    call_side->last_request = now;
    if (call_side->refusal == VERDICT_DENIED)
        return VERDICT_DENIED;
    /* A stuck microphone must not silence its own radio's emergency button. */
    if (call_side->refusal == VERDICT_TOO_LONG && talker->emergency <= call_side->was_emergency)
        return VERDICT_TOO_LONG;
    if (call_side->queued && talker->can_wait && talker_rank(talker) == talker_rank(&call->waiter))
        return VERDICT_PENDING;
    leave_queue(call, side, now);

    enum verdict verdict = arbitrate(call, side, talker, now);
    if (verdict == VERDICT_BUSY && join_queue(call, side, talker, now))
        verdict = VERDICT_PENDING;
    if (!verdict_accepts(verdict) && verdict != call_side->refusal)
        call_report_refusal(call, side, talker, verdict, now);
    call_side->refusal = verdict_accepts(verdict) ? VERDICT_GRANTED : verdict;
    return verdict;
}

static void identify(struct leg *leg, const struct talker *talker, nanos now)
{
    if (!leg->inbound)
        return;
    struct call *call = call_of(leg);
    struct spurt *spurt = call->newest;
    spurt->talker = *talker;
    identity_complete(call, spurt->from, &spurt->talker);
    call_report_spurt(call, EVENT_TALKER_NAMED, spurt, now);
    struct leg *sink = spurt_sink(call, spurt);
    if (spurt == call->current && sink->type->rename)
        sink->type->rename(sink, &spurt->talker, now);
}

static enum counter frame(struct leg *leg, const struct arrival *arrival, nanos now)
{
    struct spurt *spurt = call_of(leg)->newest;
    spurt->last_frame = now;
    return playout_put(&spurt->playout, arrival, now);
}

static void release(struct leg *leg, nanos now)
{
    struct call *call = call_of(leg);
    call->sides[side_of(leg)].refusal = VERDICT_GRANTED;
    leave_queue(call, side_of(leg), now);
    if (leg->inbound)
        spurt_close(call, call->newest, now);
}

static void answer(struct leg *leg, enum verdict verdict, nanos now)
{
    struct call *call = call_of(leg);
    if (!leg->outbound || verdict == VERDICT_PENDING)
        return;
    if (verdict != VERDICT_GRANTED) {
        leg->outbound = false;
        spurt_finish(call, call->current, verdict, now);
    } else if (call->current->phase == SPURT_ASKING) {
        spurt_grant(call, now);
    }
}

static void turn(struct leg *leg, enum verdict verdict, nanos now)
{
    struct call *call = call_of(leg);
    const enum side side = !side_of(leg);
    struct leg *source = call->legs[side];
    call->sides[side].queued = false;
    if (verdict == VERDICT_GRANTED)
        verdict = arbitrate(call, side, &call->waiter, now);
    if (verdict == VERDICT_GRANTED) {
        source->type->grant(source, now);
    } else if (verdict != VERDICT_PENDING) {
        call_report_refusal(call, side, &call->waiter, verdict, now);
        source->type->dismiss(source, verdict, now);
    }
}

static uint8_t *packet(struct flow *flow)
{
    const struct scheduler_ops *ops = &call_of(flow->leg)->scheduler->ops;
    return ops->packet(ops->context, flow);
}

static void transmit(struct flow *flow, size_t size)
{
    const struct scheduler_ops *ops = &call_of(flow->leg)->scheduler->ops;
    counters_add(flow->leg->counters, PACKETS_OUT, 1);
    ops->transmit(ops->context, flow, size);
}

/* The scheduler pumps and schedules the call after whatever led here. */
static void wake(struct leg *leg, nanos when)
{
    nanos *due = &call_of(leg)->leg_due[side_of(leg)];
    *due = MIN(*due, when);
}

const struct call_ops arbiter_ops = {
    .request = request,
    .identify = identify,
    .frame = frame,
    .release = release,
    .answer = answer,
    .turn = turn,
    .packet = packet,
    .transmit = transmit,
    .wake = wake,
};
