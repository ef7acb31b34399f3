#include "lib/call/internal.h"

/* A radio system gives up on a talker who sends nothing for half a second. */
#define LEAD_IN_AFTER (300 * MILLISECOND)

static void begin_playing(struct call *call, struct spurt *spurt, nanos now)
{
    spurt->phase = SPURT_PLAYING;
    const bool may_fill = spurt->from == SIDE_MCPTT && !leg_is_end_to_end(spurt_sink(call, spurt));
    spurt->lead_in = may_fill ? now + LEAD_IN_AFTER : NEVER;
    transcoder_start(&call->transcoder, spurt->from, &spurt_sink(call, spurt)->frame_type);
    spurt->tail = transcoder_tail_frames(&call->transcoder);
}

static enum verdict ask_other_side(struct call *call, struct spurt *spurt, nanos now)
{
    struct leg *sink = spurt_sink(call, spurt);
    const enum verdict verdict = sink->type->begin(sink, &spurt->talker, now);
    sink->outbound = verdict_accepts(verdict);
    if (verdict == VERDICT_GRANTED)
        begin_playing(call, spurt, now);
    else
        spurt->phase = SPURT_ASKING;
    return verdict;
}

enum verdict spurt_open(struct call *call, enum side from, const struct talker *talker, nanos now)
{
    /* A refused spurt must not overwrite the latest one, which the status shows. */
    const struct spurt *taken = call->current ? call->current : call->latest;
    struct spurt *spurt = &call->spurts[taken == &call->spurts[0]];
    memset(spurt, 0, offsetof(struct spurt, playout));
    spurt->from = from;
    spurt->phase = SPURT_QUEUED;
    spurt->talker = *talker;
    spurt->began = spurt->last_frame = now;
    identity_complete(call, from, &spurt->talker);
    struct leg *source = call->legs[from];
    const bool short_frames =
        call->transcoder.chains[from].from != FORMAT_AMRWB && !leg_is_end_to_end(source);
    playout_reset(&spurt->playout, call->current ? call->next_queue : call->queue,
                  call->current ? sizeof(call->next_queue) : sizeof(call->queue), short_frames,
                  transcoder_frame_time(&call->transcoder, from), call->config.jitter_wait);

    const enum verdict verdict = call->current ? VERDICT_PENDING : ask_other_side(call, spurt, now);
    if (!verdict_accepts(verdict))
        return verdict;
    if (call->current)
        call->next = spurt;
    else
        call->latest = call->current = spurt;
    source->inbound = true;
    admission_enter(&call->board->admission, &call->transcoder.chains[from]);
    leg_count(source, SPURTS, 1);
    report_spurt(call, EVENT_SPURT_BEGAN, spurt, now);
    return verdict;
}

static void tell_granted(struct call *call, const struct spurt *spurt, nanos now)
{
    struct leg *source = spurt_source(call, spurt);
    if (spurt_is_live(spurt) && source->type->grant)
        source->type->grant(source, now);
}

void spurt_grant(struct call *call, nanos now)
{
    begin_playing(call, call->current, now);
    tell_granted(call, call->current, now);
}

void spurt_promote(struct call *call, nanos now)
{
    struct spurt *spurt = call->next;
    call->next = NULL;
    call->latest = call->current = spurt;
    playout_move(&spurt->playout, call->queue, sizeof(call->queue));
    const enum verdict verdict = ask_other_side(call, spurt, now);
    if (verdict == VERDICT_GRANTED)
        tell_granted(call, spurt, now);
    else if (verdict != VERDICT_PENDING)
        spurt_finish(call, spurt, verdict, now);
}

void spurt_close(struct call *call, struct spurt *spurt, nanos now)
{
    spurt->playout.closed = true;
    spurt->stopped = now;
    spurt_source(call, spurt)->inbound = false;
}

static void dismiss(struct call *call, struct spurt *spurt, enum verdict cause, nanos now)
{
    struct leg *source = spurt_source(call, spurt);
    spurt_close(call, spurt, now);
    if (source->type->dismiss)
        source->type->dismiss(source, cause, now);
}

void spurt_time_out(struct call *call, struct spurt *spurt, nanos now)
{
    if (spurt_source(call, spurt)->signals_end)
        spurt->outcome = VERDICT_SILENT;
    dismiss(call, spurt, VERDICT_SILENT, now);
}

void spurt_finish(struct call *call, struct spurt *spurt, enum verdict outcome, nanos now)
{
    struct leg *source = spurt_source(call, spurt), *sink = spurt_sink(call, spurt);
    if (outcome != VERDICT_GRANTED)
        spurt->outcome = outcome;
    if (spurt_is_live(spurt)) {
        /* If it talks on, that is the same refusal and not a new one. */
        struct party *party = &call->parties[spurt->from];
        party->refusal = outcome == VERDICT_PREEMPTED ? VERDICT_BUSY : outcome;
        party->last_request = now;
        dismiss(call, spurt, outcome, now);
    }
    if (spurt == call->current) {
        call->current = NULL;
        batcher_withdraw(&call->board->batcher, &call->transcoder);
        if (sink->outbound) {
            sink->outbound = false;
            sink->type->end(sink, now);
        }
    } else {
        call->next = NULL;
    }
    admission_leave(&call->board->admission, &call->transcoder.chains[spurt->from]);
    leg_count(source, FRAMES_DISCARDED, playout_backlog(&spurt->playout));
    if (outcome != VERDICT_GRANTED && outcome != VERDICT_SILENT)
        leg_count(source, verdict_counter(outcome), 1);
    spurt->stopped = now;
    report_spurt(call, EVENT_SPURT_ENDED, spurt, now);
}
