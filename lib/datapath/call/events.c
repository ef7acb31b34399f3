/* What a call tells the control thread. */
#include "lib/datapath/call/internal.h"

#define DROP_EVENT_INTERVAL (5 * SECOND)

const char *const side_names[SIDE_COUNT] = {[SIDE_MCPTT] = "mcptt", [SIDE_LMR] = "lmr"};

static void report(const struct call_leg *member, struct call_event *event, nanos now)
{
    const struct call *call = member->call;
    const struct scheduler *scheduler = call->scheduler;
    if (!scheduler->ops.event)
        return;
    const struct call_config *config = leg_of(member)->config;
    if (config != &call->config)
        memcpy(event->link_name, config->name, sizeof(event->link_name));
    event->side = member->side;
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

        .talker = spurt->talker,
        .verdict = spurt->outcome,
        .duration = now - spurt->began,
        .frames = spurt->frames,
        .concealed = spurt->concealed,
        .level_db = spurt->frames ? transcoder_level_db(&call->transcoder) : SILENT_DB,
    };
    report(spurt->source, &event, now);
}

void call_report_refusal(const struct call_leg *member, const struct talker *talker,
                         enum verdict verdict, nanos now)
{
    leg_count(leg_of(member), verdict_counter(verdict), 1);
    struct call_event event = {.kind = EVENT_SPURT_REFUSED, .talker = *talker, .verdict = verdict};
    identity_complete(member, &event.talker);
    report(member, &event, now);
}

void call_report_drop(struct call_leg *member, enum counter reason, const struct datagram *datagram,
                      nanos now)
{
    struct call *call = member->call;
    call->last_drop = reason;
    call->last_drop_side = member->side;
    call->last_drop_time = now;
    if (now < member->next_drop_event)
        return;
    member->next_drop_event = now + DROP_EVENT_INTERVAL;
    struct call_event event = {.kind = EVENT_DROPPING,
                               .drop = reason,
                               .source = {datagram->source, datagram->source_port}};
    report(member, &event, now);
}
