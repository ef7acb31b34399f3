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
static bool has_stalled(const struct spurt *spurt, bool overlaps, nanos now)
{
    const struct playout *playout = &spurt->playout;
    const struct leg *source = spurt_source(spurt);
    if (source->signals_end || !playout->started)
        return false;
    if (source->idles || (playout->pausing && !overlaps))
        return true;
    if (playout->pausing)
        return now - spurt->last_frame > STALLED_IN_PAUSE_AFTER;
    return now - playout->last_ready >=
           playout->jitter_wait + (nanos)STALLED_FRAMES * playout->period;
}

/* The leg whose system would queue that member's talker. */
static struct leg *queue_for(const struct call *call, const struct call_leg *member)
{
    return call->legs[!member->side];
}

void arbiter_leave_queue(struct call *call, const struct call_leg *member, nanos now)
{
    if (call->queued != member)
        return;
    struct leg *queue = queue_for(call, member);
    call->queued = NULL;
    queue->type->dequeue(queue, now);
}

static void refuse_waiter(struct call *call, struct call_leg *member, enum verdict verdict,
                          nanos now)
{
    call_report_refusal(member, &call->waiter, verdict, now);
    leg_of(member)->type->dismiss(leg_of(member), verdict, now);
}

/* To the MCPTT side all the radio legs are one participant, which cannot both wait and talk. */
static void cancel_waiter(struct call *call, nanos now)
{
    struct call_leg *member = call->queued;
    arbiter_leave_queue(call, member, now);
    refuse_waiter(call, member, VERDICT_BUSY, now);
}

static enum verdict arbitrate(struct call *call, struct call_leg *member,
                              const struct talker *talker, nanos now)
{
    const struct admission *admission = &call->scheduler->admission;
    const bool takes_over = call->newest && !admission->closed; /* and so adds no load */
    if (!takes_over && !admission_allows(admission, talker->emergency))
        return VERDICT_OVERLOAD;
    preempt(call, talker, now);
    struct spurt *ahead = call->newest;
    if (ahead && spurt_is_live(ahead)) {
        if (!has_stalled(ahead, member->refusal == VERDICT_BUSY, now))
            return VERDICT_BUSY;
        spurt_time_out(call, ahead, now);
    }
    if (call->queued && call->queued->side == member->side)
        cancel_waiter(call, now);
    return spurt_open(call, member, talker, now);
}

static bool join_queue(struct call *call, struct call_leg *member, const struct talker *talker,
                       nanos now)
{
    struct leg *queue = queue_for(call, member);
    const struct call_leg *ahead = call->newest ? call->newest->source : member;
    if (!talker->can_wait || !queue->type->enqueue || call->queued ||
        (ahead != member && ahead->side == member->side))
        return false;
    call->waiter = *talker;
    identity_complete(member, &call->waiter);
    if (queue->type->enqueue(queue, &call->waiter, now))
        call->queued = member;
    return call->queued;
}

static enum verdict request(struct leg *leg, const struct talker *talker, nanos now)
{
    struct call_leg *member = member_of(leg);
    struct call *call = member->call;
    if (leg->inbound)
        return call->newest->phase == SPURT_PLAYING ? VERDICT_GRANTED : VERDICT_PENDING;
    if (now - member->last_request > (leg->hang == NEVER ? SAME_SPURT_WITHIN : leg->hang))
        member->refusal = VERDICT_GRANTED;
    member->last_request = now;
    if (member->refusal == VERDICT_DENIED)
        return VERDICT_DENIED;
    /* A stuck microphone must not silence its own radio's emergency button. */
    if (member->refusal == VERDICT_TOO_LONG && talker->emergency <= member->was_emergency)
        return VERDICT_TOO_LONG;
    if (call->queued == member && talker->can_wait &&
        talker_rank(talker) == talker_rank(&call->waiter))
        return VERDICT_PENDING;
    arbiter_leave_queue(call, member, now);

    enum verdict verdict = arbitrate(call, member, talker, now);
    if (verdict == VERDICT_BUSY && join_queue(call, member, talker, now))
        verdict = VERDICT_PENDING;
    if (!verdict_accepts(verdict) && verdict != member->refusal)
        call_report_refusal(member, talker, verdict, now);
    member->refusal = verdict_accepts(verdict) ? VERDICT_GRANTED : verdict;
    return verdict;
}

static void identify(struct leg *leg, const struct talker *talker, nanos now)
{
    if (!leg->inbound)
        return;
    struct call *call = call_of(leg);
    struct spurt *spurt = call->newest;
    spurt->talker = *talker;
    identity_complete(spurt->source, &spurt->talker);
    call_report_spurt(call, EVENT_TALKER_NAMED, spurt, now);
    if (spurt == call->current)
        listeners_rename(call, now);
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
    member_of(leg)->refusal = VERDICT_GRANTED;
    arbiter_leave_queue(call, member_of(leg), now);
    if (leg->inbound)
        spurt_close(call, call->newest, now);
}

static void answer(struct leg *leg, enum verdict verdict, nanos now)
{
    if (leg->outbound && verdict != VERDICT_PENDING)
        listeners_answer(call_of(leg), member_of(leg), verdict, now);
}

static void turn(struct leg *leg, enum verdict verdict, nanos now)
{
    struct call *call = call_of(leg);
    struct call_leg *member = call->queued;
    if (!member)
        return;
    call->queued = NULL;
    if (verdict == VERDICT_GRANTED)
        verdict = arbitrate(call, member, &call->waiter, now);
    if (verdict == VERDICT_GRANTED)
        leg_of(member)->type->grant(leg_of(member), now);
    else if (verdict != VERDICT_PENDING)
        refuse_waiter(call, member, verdict, now);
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
    struct call_leg *member = member_of(leg);
    member->due = MIN(member->due, when);
    member->call->leg_due = MIN(member->call->leg_due, when);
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
