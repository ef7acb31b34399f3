/* What a call tells the control thread. */
#include "lib/datapath/call/internal.h"

#define DROP_EVENT_INTERVAL (5 * SECOND)

const char *const side_names[SIDE_COUNT] = {[SIDE_MCPTT] = "mcptt", [SIDE_LMR] = "lmr"};

static void report(const struct call *call, struct call_event *event, nanos now)
{
    const struct scheduler *scheduler = call->scheduler;
    if (!scheduler->ops.event)
        return;
    event->call_serial = call->serial;
    memcpy(event->call_name, call->config.name, sizeof(event->call_name));
    event->wall_time = now + scheduler->shared.wall_offset;
    scheduler->ops.event(scheduler->ops.context, event);
}

void call_report_spurt(struct call *call, enum call_event_kind kind, const struct spurt *spurt,
                       nanos now)
{
    struct call_event event = {
        .kind = kind,
        .side = spurt->from,
        .talker = spurt->talker,
        .verdict = spurt->outcome,
        .duration = now - spurt->began,
        .frames = spurt->frames,
        .concealed = spurt->concealed,
        .level_db = spurt->frames ? transcoder_level_db(&call->transcoder) : SILENT_DB,
    };
    report(call, &event, now);
}

void call_report_refusal(struct call *call, enum side side, const struct talker *talker,
                         enum verdict verdict, nanos now)
{
    leg_count(call->legs[side], verdict_counter(verdict), 1);
    struct call_event event = {
        .kind = EVENT_SPURT_REFUSED, .side = side, .talker = *talker, .verdict = verdict};
    identity_complete(call, side, &event.talker);
    report(call, &event, now);
}

void call_report_drop(struct call *call, enum side side, enum counter reason,
                      const struct datagram *datagram, nanos now)
{
    call->last_drop = reason;
    call->last_drop_side = side;
    call->last_drop_time = now;
    struct call_side *call_side = &call->sides[side];
    if (now < call_side->next_drop_event)
        return;
    call_side->next_drop_event = now + DROP_EVENT_INTERVAL;
    struct call_event event = {.kind = EVENT_DROPPING,
                               .side = side,
                               .drop = reason,
                               .source = {datagram->source, datagram->source_port}};
    report(call, &event, now);
}
