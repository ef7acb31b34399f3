/* The service that joins MCPTT servers to RFSSs. */
#include "lib/control/b2bua/core/call.h"
#include "lib/control/b2bua/issi/issi.h"
#include "lib/control/b2bua/mcptt/mcptt.h"
#include "lib/proto/ctl/protocol.h"

#define FOR_EACH_BRIDGE(bridge, board)                                                             \
    for (struct bridge * (bridge), *following_ = LIST_FIRST(&(board)->bridges);                    \
         ((bridge) = following_) && (following_ = LIST_NEXT(bridge, entry), true);)

static bool is_running(const struct switchboard *board)
{
    return board->sip;
}

/* A peer that was lost may have restarted, and forgotten us. */
static void follow_peer(void *context, struct sip_peer *peer)
{
    struct switchboard *board = context;
    FOR_EACH_BRIDGE (bridge, board)
        FOR_EACH_PARTY (party, bridge)
            if (peer->lost && party->peer == peer)
                party_leave(party, "it does not answer OPTIONS");
    const enum side side = side_of_peer(peer);
    nanos delay = 0;
    struct talkgroup *group;
    TAILQ_FOREACH (group, &board->roster.groups, link) {
        if (group->sides[side].owner != peer)
            continue;
        struct standing *standing = &group->sides[side].standing;
        standing->accepted = standing->subscribed = standing->confirmed = false;
        standing->failures = 0;
        if (!peer->lost)
            standing_wait(group, side, delay += STANDING_STAGGER);
    }
}

static bool is_standby(const struct daemon *daemon)
{
    struct plane_status status;
    plane_read_status(daemon->gateway->plane, &status);
    return status.standby;
}

/* After the sessions, which have by then ended the calls that cannot go on. */
static void follow_groups(void *board)
{
    roster_follow(board);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct switchboard *board = state;
    if (!sip_config_listens(sip_configuration(daemon_sip(daemon))))
        return true;
    board->daemon = daemon;
    board->sip = daemon_sip(daemon);
    board->standby = is_standby(daemon);
    board->watcher = (struct sip_watcher){.changed = follow_peer, .context = board};
    sip_watch(board->sip, &board->watcher);
    board->group_watcher = (struct group_watcher){.changed = follow_groups, .context = board};
    groups_watch(daemon->gateway, &board->group_watcher);
    mcptt_serve(board);
    issi_serve(board);
    return roster_open(board, error);
}

static void stop(void *state)
{
    struct switchboard *board = state;
    groups_unwatch(&board->group_watcher);
    FOR_EACH_BRIDGE (bridge, board)
        bridge_destroy(bridge);
    roster_close(board);
}

static void tick(void *state)
{
    struct switchboard *board = state;
    if (!is_running(board))
        return;
    roster_follow(board);
    board->standby = is_standby(board->daemon);
    if (switchboard_is_open(board))
        return;
    FOR_EACH_BRIDGE (bridge, board)
        if (!LIST_EMPTY(&bridge->parties) && !session_is_talking(bridge->session))
            FOR_EACH_PARTY (party, bridge)
                party_leave(party, "the gateway is stopping, or is a standby");
}

static json_t *describe_side(const struct talkgroup *group, enum side which)
{
    static const char *const accepted[] = {"published", "registered"};
    const struct talkgroup_side *side = &group->sides[which];
    if (side->fixed)
        return json_string("fixed");
    if (side->owner)
        return json_sprintf("%s at %s",
                            side->standing.confirmed  ? "affiliated"
                            : side->standing.accepted ? accepted[which]
                                                      : "unknown",
                            side->owner->name);
    unsigned count = 0;
    const struct follower *follower;
    TAILQ_FOREACH (follower, &side->followers, link)
        count += follower_is_current(follower);
    return json_sprintf("%s of %u", which == SIDE_LMR ? "home" : "controller", count);
}

static json_t *describe_group(const struct talkgroup *group)
{
    json_t *joined = json_array();
    if (group->bridge)
        FOR_EACH_PARTY (party, group->bridge)
            if (party->state == PARTY_JOINED)
                json_array_append_new(joined, json_printable(party->peer->name));
    return json_pack("{so,so,so,so,sb}", "name", json_printable(group->name), "mcptt",
                     describe_side(group, SIDE_MCPTT), "lmr", describe_side(group, SIDE_LMR),
                     "in_call", joined, "emergency", group->bridge && group->bridge->emergency);
}

static json_t *list_groups(void *state, struct request *request, struct error *error)
{
    const struct switchboard *board = state;
    if (!is_running(board))
        return refusal(error, "the configuration has no [sip] listen or tls_listen");
    json_t *rows = json_array(), *result = json_pack("{so}", "groups", rows);
    const uint64_t from = request_number(request, "from", 0);
    uint64_t index = 0;
    const struct talkgroup *group;
    TAILQ_FOREACH (group, &board->roster.groups, link) {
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
    const struct switchboard *board = state;
    if (!is_running(board))
        return;
    metrics_single(metrics, "sip_calls", "Calls that SIP has set up, or is setting up.",
                   (double)board->bridge_count);
    metrics_family(metrics, "sip_callers_total", "Peers' calls to a known group or user.");
    metrics_sample(metrics, (double)board->answered, "outcome", "answered", NULL);
    metrics_sample(metrics, (double)board->refused, "outcome", "refused", NULL);
}

static const struct command commands[] = {
    {"sip groups", list_groups, .arguments = {{"from", .type = ARGUMENT_NUMBER}}},
    {0},
};

const struct service switchboard_service = {
    .size = sizeof(struct switchboard),
    .commands = commands,
    .start = start,
    .stop = stop,
    .tick = tick,
    .metrics = add_metrics,
};
