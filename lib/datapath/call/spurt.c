#include "lib/datapath/call/internal.h"

/* A radio system gives up on a talker who sends nothing for half a second. */
#define LEAD_IN_AFTER (300 * MILLISECOND)

static nanos limit_from(const struct call *call, nanos now)
{
    return call->config.talk_limit ? now + call->config.talk_limit : NEVER;
}

void spurt_encode_for(struct call *call, struct spurt *spurt, const struct call_leg *member)
{
    /* Only AMR-WB has modes, and a link may leave before the spurt ends. */
    static const uint8_t no_mode;
    transcoder_add_encoding(&call->transcoder, call->states, member->format,
                            member->side == SIDE_MCPTT ? &leg_of(member)->frame_type : &no_mode);
    spurt->tail = transcoder_tail_frames(&call->transcoder);
}

static void begin_playing(struct call *call, struct spurt *spurt, nanos now)
{
    if (!spurt->playout.started) /* waiting in silence does not count */
        spurt->limit = limit_from(call, now);
    spurt->phase = SPURT_PLAYING;
    const bool may_fill = spurt->from == SIDE_MCPTT && !leg_is_end_to_end(spurt_source(spurt));
    spurt->lead_in = may_fill ? now + LEAD_IN_AFTER : NEVER;
    transcoder_start(&call->transcoder, call->states, spurt->source->format, spurt->source->gain);
    const struct call_leg *member;
    TAILQ_FOREACH (member, &call->members, link)
        spurt_encode_for(call, spurt, member);
}

static enum verdict ask_listeners(struct call *call, struct spurt *spurt, nanos now)
{
    spurt->asked = now;
    const enum verdict verdict = listeners_begin(call, spurt, now);
    if (verdict == VERDICT_GRANTED)
        begin_playing(call, spurt, now);
    else
        spurt->phase = SPURT_ASKING;
    return verdict;
}

static bool is_in_use(const struct call *call, const struct spurt *spurt)
{
    for (const struct spurt *queued = call->next; queued; queued = queued->behind)
        if (queued == spurt)
            return true;
    /* A refused spurt must not overwrite the latest one, which the status shows. */
    return spurt == call->latest;
}

static struct spurt *find_room(struct call *call)
{
    for (struct spurt *spurt = call->spurts; spurt < call->spurts + CALL_SPURTS; spurt++)
        if (!is_in_use(call, spurt))
            return !call->newest || playout_leave_window(&call->newest->playout) ? spurt : NULL;
    return NULL;
}

static void prepare_playout(struct call *call, struct spurt *spurt)
{
    const struct leg *source = spurt_source(spurt);
    const enum codec_format format = spurt->source->format;
    const enum playout_kind kind = leg_is_end_to_end(source) ? FRAMES_END_TO_END
                                   : format == FORMAT_AMRWB  ? FRAMES_LONG
                                                             : FRAMES_SHORT;
    playout_reset(&spurt->playout, call->window, &call->stock, kind,
                  call->states->codecs[format].decoder->frame_samples * SECOND / CODEC_RATE,
                  source->config->jitter_wait);
}

static void charge(struct call *call, struct spurt *spurt)
{
    struct admission *admission = &call->scheduler->admission;
    unsigned formats = 0, legs = 0;
    const struct call_leg *member;
    TAILQ_FOREACH (member, &call->members, link) {
        formats |= 1U << member->format;
        legs++;
    }
    spurt->charge = admission_charge(admission, spurt->source->format, formats, legs - 1,
                                     spurt->playout.period);
    admission_enter(admission, spurt->charge);
}

enum verdict spurt_open(struct call *call, struct call_leg *source, const struct talker *talker,
                        nanos now)
{
    struct spurt *spurt = find_room(call);
    if (!spurt)
        return VERDICT_BUSY;
    memset(spurt, 0, offsetof(struct spurt, playout));
    spurt->source = source;
    spurt->from = source->side;
    spurt->phase = SPURT_QUEUED;
    spurt->talker = *talker;
    spurt->began = spurt->last_frame = now;
    spurt->limit = limit_from(call, now);
    identity_complete(source, &spurt->talker);
    prepare_playout(call, spurt);

    struct spurt *ahead = call->newest;
    const enum verdict verdict = ahead ? VERDICT_PENDING : ask_listeners(call, spurt, now);
    if (!verdict_accepts(verdict))
        return verdict;
    if (!ahead)
        call->latest = call->current = spurt;
    else if (call->next)
        ahead->behind = spurt;
    else
        call->next = spurt;
    call->newest = spurt;
    leg_of(source)->inbound = true;
    charge(call, spurt);
    leg_count(leg_of(source), SPURTS, 1);
    call_report_spurt(call, EVENT_SPURT_BEGAN, spurt, now);
    return verdict;
}

static void tell_granted(struct call *call, const struct spurt *spurt, nanos now)
{
    struct leg *source = spurt_source(spurt);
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
    call->next = spurt->behind;
    call->latest = call->current = spurt;
    const enum verdict verdict = ask_listeners(call, spurt, now);
    if (verdict == VERDICT_GRANTED)
        tell_granted(call, spurt, now);
    else if (verdict != VERDICT_PENDING)
        spurt_finish(call, spurt, verdict, now);
}

void spurt_close(struct call *call, struct spurt *spurt, nanos now)
{
    spurt->playout.closed = true;
    spurt->stopped = now;
    spurt_source(spurt)->inbound = false;
}

static void dismiss(struct call *call, struct spurt *spurt, enum verdict cause, nanos now)
{
    struct leg *source = spurt_source(spurt);
    spurt_close(call, spurt, now);
    if (source->type->dismiss)
        source->type->dismiss(source, cause, now);
}

void spurt_time_out(struct call *call, struct spurt *spurt, nanos now)
{
    if (spurt_source(spurt)->signals_end)
        spurt->outcome = VERDICT_SILENT;
    dismiss(call, spurt, VERDICT_SILENT, now);
}

/* If it talks on, that is the same refusal and not a new one. */
static void keep_refusing(struct call_leg *member, enum verdict refusal, nanos now)
{
    member->refusal = refusal;
    member->last_request = now;
}

void spurt_cut_off(struct call *call, struct spurt *spurt, nanos now)
{
    spurt->outcome = VERDICT_TOO_LONG;
    leg_count(spurt_source(spurt), SPURTS_TOO_LONG, 1);
    keep_refusing(spurt->source, VERDICT_TOO_LONG, now);
    spurt->source->was_emergency = spurt->talker.emergency;
    dismiss(call, spurt, VERDICT_TOO_LONG, now);
}

static void take_out(struct call *call, struct spurt *spurt)
{
    struct spurt *ahead = call->current;
    if (spurt == call->current) {
        ahead = call->current = NULL;
        /* The next one keeps to the same beat, whenever the batches let this one end. */
        if (call->next)
            call->next->playout.pace = spurt->last_pace ? spurt->last_pace : spurt->playout.pace;
    } else {
        struct spurt **link = &call->next;
        for (; *link != spurt; link = &ahead->behind)
            ahead = *link;
        *link = spurt->behind;
    }
    if (spurt == call->newest)
        call->newest = ahead;
}

void spurt_finish(struct call *call, struct spurt *spurt, enum verdict outcome, nanos now)
{
    struct leg *source = spurt_source(spurt);
    if (outcome != VERDICT_GRANTED)
        spurt->outcome = outcome;
    if (spurt_is_live(spurt)) {
        keep_refusing(spurt->source, outcome == VERDICT_PREEMPTED ? VERDICT_BUSY : outcome, now);
        dismiss(call, spurt, outcome, now);
    }
    const bool was_current = spurt == call->current;
    take_out(call, spurt);
    if (was_current) {
        batcher_withdraw(&call->scheduler->batcher, &call->transcoder);
        leg_count(source, FRAMES_SKIPPED, call->transcoder.withheld_count);
        call->transcoder.withheld_count = 0;
        listeners_end(call, false, now);
    }
    admission_leave(&call->scheduler->admission, spurt->charge);
    leg_count(source, FRAMES_DISCARDED, playout_discard(&spurt->playout));
    if (outcome != VERDICT_GRANTED && outcome != VERDICT_SILENT)
        leg_count(source, verdict_counter(outcome), 1);
    spurt->stopped = now;
    call_report_spurt(call, EVENT_SPURT_ENDED, spurt, now);
}
