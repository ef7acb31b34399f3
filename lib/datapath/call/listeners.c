/* The legs that hear the current spurt: all but the talker's.
 *
 * If one of them is the floor's authority, it is asked first, and its verdict is the talker's. Any
 * other that refuses drops out alone and is asked again. The talker is refused only if all do. */
#include "lib/datapath/call/internal.h"

#define REJOIN_AFTER SECOND

/* A controlling server, or a home RFSS. The first in the call counts. */
static struct call_leg *authority_for(const struct call *call, const struct spurt *spurt)
{
    struct call_leg *member;
    TAILQ_FOREACH (member, &call->members, link)
        if (leg_of(member)->holds_floor)
            return member == spurt->source ? NULL : member;
    return NULL;
}

/* An authority that is down, or that we cannot encrypt for, has given no verdict. */
static bool binds_talker(const struct call *call, const struct call_leg *member,
                         enum verdict refusal)
{
    return member == call->authority && refusal != VERDICT_NO_KEY && refusal != VERDICT_UNANSWERED;
}

static void start_listening(struct call *call, struct call_leg *member)
{
    member->listens = true;
    LIST_INSERT_HEAD(&call->listeners[member->format], member, listener_link);
}

static void stop_listening(struct call *call, struct call_leg *member)
{
    if (member->listens)
        LIST_REMOVE(member, listener_link);
    member->listens = leg_of(member)->outbound = false;
    call->outbound_count--;
}

static void plan_rejoin(struct call *call, nanos now)
{
    call->rejoin_due = MIN(call->rejoin_due, now + REJOIN_AFTER);
}

static enum verdict invite(struct call *call, const struct spurt *spurt, struct call_leg *member,
                           nanos now)
{
    struct leg *leg = leg_of(member);
    identity_translate(spurt->source, &spurt->talker, member, &member->talker);
    const enum verdict verdict = leg->type->begin(leg, &member->talker, now);
    leg->outbound = verdict_accepts(verdict);
    call->outbound_count += leg->outbound;
    if (verdict == VERDICT_GRANTED)
        start_listening(call, member);
    else if (!leg->outbound)
        plan_rejoin(call, now);
    return verdict;
}

/* Returns the best of their verdicts and the one given. */
static enum verdict invite_absent(struct call *call, const struct spurt *spurt,
                                  const struct call_leg *except, enum verdict best, nanos now)
{
    struct call_leg *member;
    TAILQ_FOREACH (member, &call->members, link) {
        if (member == spurt->source || member == except || leg_of(member)->outbound)
            continue;
        const enum verdict verdict = invite(call, spurt, member, now);
        best = MIN(best, verdict);
    }
    return best;
}

enum verdict listeners_begin(struct call *call, const struct spurt *spurt, nanos now)
{
    call->rejoin_due = NEVER;
    call->authority = authority_for(call, spurt);
    enum verdict verdict = VERDICT_TOO_LONG; /* worse than any that a leg gives */
    if (call->authority) {
        verdict = invite(call, spurt, call->authority, now);
        if (verdict == VERDICT_PENDING ||
            (verdict != VERDICT_GRANTED && binds_talker(call, call->authority, verdict)))
            return verdict;
    }
    return invite_absent(call, spurt, call->authority, verdict, now);
}

static void end_listener(struct call *call, struct call_leg *member, nanos now)
{
    struct leg *leg = leg_of(member);
    stop_listening(call, member);
    leg->type->end(leg, now);
}

/* One listener is out. While the spurt waited for the authority, the others had not been asked. */
static void go_on_without(struct call *call, const struct call_leg *member, enum verdict cause,
                          nanos now)
{
    struct spurt *spurt = call->current;
    plan_rejoin(call, now);
    if (member == call->authority && spurt->phase == SPURT_ASKING &&
        !binds_talker(call, member, cause) &&
        invite_absent(call, spurt, member, cause, now) == VERDICT_GRANTED)
        spurt_grant(call, now);
    if (binds_talker(call, member, cause) || !call->outbound_count)
        spurt_finish(call, spurt, cause, now);
}

void listeners_answer(struct call *call, struct call_leg *member, enum verdict verdict, nanos now)
{
    if (verdict != VERDICT_GRANTED) {
        stop_listening(call, member);
        go_on_without(call, member, verdict, now);
    } else if (!member->listens) {
        start_listening(call, member);
        if (call->current->phase != SPURT_ASKING)
            return;
        if (member == call->authority)
            invite_absent(call, call->current, member, verdict, now);
        spurt_grant(call, now);
    }
}

void listeners_give_up(struct call *call, nanos now)
{
    struct call_leg *authority = call->authority;
    if (authority && leg_of(authority)->outbound) {
        end_listener(call, authority, now);
        call->current->asked = now;
        go_on_without(call, authority, VERDICT_UNANSWERED, now);
    } else {
        spurt_finish(call, call->current, VERDICT_UNANSWERED, now);
    }
}

bool listeners_send(struct call *call, enum codec_format format, const struct coded_frame *frame,
                    nanos now)
{
    for (struct call_leg *member = LIST_FIRST(&call->listeners[format]), *next; member;
         member = next) {
        struct leg *leg = leg_of(member);
        next = LIST_NEXT(member, listener_link);
        if (leg->type->send(leg, frame, now)) {
            leg_count(leg, FRAMES_OUT, frame->condition == FRAME_GOOD);
            continue;
        }
        end_listener(call, member, now);
        go_on_without(call, member, VERDICT_NO_KEY, now);
        if (!call->current)
            return false;
    }
    return true;
}

void listeners_rejoin(struct call *call, nanos now)
{
    call->rejoin_due = NEVER;
    invite_absent(call, call->current, NULL, VERDICT_GRANTED, now);
}

void listeners_remove(struct call *call, struct call_leg *member, nanos now)
{
    if (leg_of(member)->outbound) {
        end_listener(call, member, now);
        go_on_without(call, member, VERDICT_UNANSWERED, now);
    }
    if (member == call->authority)
        call->authority = NULL;
}

void listeners_rename(struct call *call, nanos now)
{
    struct call_leg *member;
    TAILQ_FOREACH (member, &call->members, link) {
        struct leg *leg = leg_of(member);
        if (!leg->outbound)
            continue;
        identity_translate(call->current->source, &call->current->talker, member, &member->talker);
        if (leg->type->rename)
            leg->type->rename(leg, &member->talker, now);
    }
}

static bool may_end(struct call_leg *member)
{
    const struct leg *leg = leg_of(member);
    return !member->listens || !leg->type->may_end || leg->type->may_end(leg);
}

bool listeners_may_end(const struct call *call)
{
    struct call_leg *member;
    TAILQ_FOREACH (member, &call->members, link)
        if (!may_end(member))
            return false;
    return true;
}

void listeners_end(struct call *call, bool only_whole, nanos now)
{
    struct call_leg *member;
    TAILQ_FOREACH (member, &call->members, link)
        if (leg_of(member)->outbound && (!only_whole || may_end(member)))
            end_listener(call, member, now);
}
