/* The B2BUA as a service of the daemon. It joins MCPTT servers to RFSSs. */
#include "lib/control/b2bua/core/call.h"
#include "lib/control/b2bua/issi/issi.h"
#include "lib/control/b2bua/mcptt/mcptt.h"
#include "lib/proto/ctl/protocol.h"

#define FOR_EACH_CALL(call, b2bua)                                                                 \
    for (struct b2bua_call * (call), *following_ = LIST_FIRST(&(b2bua)->calls);                    \
         ((call) = following_) && (following_ = LIST_NEXT(call, entry), true);)

static bool is_running(const struct b2bua *b2bua)
{
    return b2bua->sip;
}

/* A peer that was lost may have restarted, and forgotten us. */
static void peer_changed(void *context, struct sip_peer *peer)
{
    struct b2bua *b2bua = context;
    FOR_EACH_CALL (call, b2bua)
        FOR_EACH_LEG (leg, call)
            if (peer->lost && leg->peer == peer)
                b2bua_leg_release(leg, "it does not answer OPTIONS");
    const enum side side = b2bua_side_of_peer(peer);
    nanos delay = 0;
    struct talkgroup *group;
    TAILQ_FOREACH (group, &b2bua->registry.groups, link) {
        if (group->sides[side].owner != peer)
            continue;
        struct registration *registration = &group->sides[side].registration;
        registration->accepted = registration->subscribed = registration->confirmed = false;
        registration->failures = 0;
        if (!peer->lost)
            group_registry_wait(group, side, delay += REGISTRATION_STAGGER);
    }
}

static bool is_standby(const struct daemon *daemon)
{
    struct plane_status status;
    plane_read_status(daemon->gateway->plane, &status);
    return status.standby;
}

/* After the sessions, which have by then ended the calls that cannot go on. */
static void groups_changed(void *b2bua)
{
    group_registry_sync(b2bua);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct b2bua *b2bua = state;
    if (!sip_config_listens(sip_configuration(sip_service_of(daemon))))
        return true;
    b2bua->daemon = daemon;
    b2bua->sip = sip_service_of(daemon);
    b2bua->protocols[SIDE_MCPTT] = &mcptt_protocol;
    b2bua->protocols[SIDE_LMR] = &issi_protocol;
    b2bua->standby = is_standby(daemon);
    b2bua->watcher = (struct sip_watcher){.changed = peer_changed, .context = b2bua};
    sip_watch(b2bua->sip, &b2bua->watcher);
    b2bua->group_watcher = (struct group_watcher){.changed = groups_changed, .context = b2bua};
    groups_watch(daemon->gateway, &b2bua->group_watcher);
    mcptt_serve(b2bua);
    issi_serve(b2bua);
    return group_registry_open(b2bua, error);
}

static void stop(void *state)
{
    struct b2bua *b2bua = state;
    groups_unwatch(&b2bua->group_watcher);
    FOR_EACH_CALL (call, b2bua)
        b2bua_call_destroy(call);
    group_registry_close(b2bua);
}

static void tick(void *state)
{
    struct b2bua *b2bua = state;
    if (!is_running(b2bua))
        return;
    group_registry_sync(b2bua);
    b2bua->standby = is_standby(b2bua->daemon);
    if (b2bua_is_open(b2bua))
        return;
    FOR_EACH_CALL (call, b2bua)
        if (!LIST_EMPTY(&call->legs) && !session_is_talking(call->session))
            FOR_EACH_LEG (leg, call)
                b2bua_leg_release(leg, "the gateway is stopping, or is a standby");
}

static json_t *describe_side(const struct talkgroup *group, enum side which)
{
    static const char *const accepted[] = {"published", "registered"};
    const struct talkgroup_side *side = &group->sides[which];
    if (side->fixed)
        return json_string("fixed");
    if (side->owner)
        return json_sprintf("%s at %s",
                            side->registration.confirmed  ? "affiliated"
                            : side->registration.accepted ? accepted[which]
                                                          : "unknown",
                            side->owner->name);
    unsigned count = 0;
    const struct group_member *member;
    TAILQ_FOREACH (member, &side->members, link)
        count += group_registry_is_current(member);
    return json_sprintf("%s of %u", which == SIDE_LMR ? "home" : "controller", count);
}

static json_t *describe_group(const struct talkgroup *group)
{
    json_t *joined = json_array();
    if (group->call)
        FOR_EACH_LEG (leg, group->call)
            if (leg->state == LEG_JOINED)
                json_array_append_new(joined, api_printable(leg->peer->name));
    return json_pack("{so,so,so,so,sb}", "name", api_printable(group->name), "mcptt",
                     describe_side(group, SIDE_MCPTT), "lmr", describe_side(group, SIDE_LMR),
                     "in_call", joined, "emergency", group->call && group->call->emergency);
}

static json_t *list_groups(void *state, struct request *request, struct error *error)
{
    const struct b2bua *b2bua = state;
    if (!is_running(b2bua))
        return refusal(error, "the configuration has no [sip] listen or tls_listen");
    json_t *rows = json_array(), *result = json_pack("{so}", "groups", rows);
    const uint64_t from = request_number(request, "from", 0);
    uint64_t index = 0;
    const struct talkgroup *group;
    TAILQ_FOREACH (group, &b2bua->registry.groups, link) {
        if (json_array_size(rows) == PAGE_ROWS) {
            json_object_set_new(result, "next", json_integer((json_int_t)index));
            break;
        }
        if (index++ >= from)
            json_array_append_new(rows, describe_group(group));
    }
    return result;
}

static void add_metrics(void *state, struct metrics *metrics)
{
    const struct b2bua *b2bua = state;
    if (!is_running(b2bua))
        return;
    metrics_single(metrics, "sip_calls", "Calls that SIP has set up, or is setting up.",
                   (double)b2bua->call_count);
    metrics_family(metrics, "sip_callers_total", "Peers' calls to a known group or user.");
    metrics_sample(metrics, (double)b2bua->answered, "outcome", "answered", NULL);
    metrics_sample(metrics, (double)b2bua->refused, "outcome", "refused", NULL);
}

static const struct command commands[] = {
    {"sip groups", list_groups, .arguments = {{"from", .type = ARGUMENT_NUMBER}}},
    {0},
};

const struct service b2bua_service = {
    .size = sizeof(struct b2bua),
    .commands = commands,
    .start = start,
    .stop = stop,
    .tick = tick,
    .metrics = add_metrics,
};
