#include "lib/control/b2bua/core/call.h"

#include <inttypes.h>

#include "base/memory.h"

/* How long an RFSS that has other RFSSs to talk to waits for the MCPTT side. */
#define PATIENCE SECOND

const struct protocol *const protocols[SIDE_COUNT] = {&mcptt_protocol, &issi_protocol};

enum absence absence_of_status(int status)
{
    switch (status) {
    case 486:
    case 600:
        return ABSENT_BUSY;
    case 603:
        return ABSENT_DECLINED;
    case 404:
    case 604:
        return ABSENT_UNKNOWN;
    case 403:
        return ABSENT_FORBIDDEN;
    default:
        return ABSENT_UNREACHABLE;
    }
}

struct party *bridge_find_party(const struct bridge *bridge, enum side side,
                                const struct sip_peer *peer)
{
    FOR_EACH_PARTY (party, bridge)
        if (party->side == side && (!peer || party->peer == peer))
            return party;
    return NULL;
}

static bool has_fixed_side(const struct talkgroup *group)
{
    return group && (group->sides[SIDE_MCPTT].fixed || group->sides[SIDE_LMR].fixed);
}

static enum side fixed_side(const struct talkgroup *group)
{
    return group->sides[SIDE_MCPTT].fixed ? SIDE_MCPTT : SIDE_LMR;
}

/* A chat group's MCPTT side needs nobody to talk to. */
static bool stays_alone(const struct party *party)
{
    return party->side == SIDE_MCPTT && bridge_is_chat(party->bridge);
}

bool bridge_is_under_way(const struct bridge *bridge)
{
    FOR_EACH_PARTY (party, bridge)
        if (!stays_alone(party))
            return true;
    return session_is_talking(bridge->session);
}

void bridge_make_way(struct bridge *bridge, enum side side, const struct sip_peer *peer)
{
    struct party *party = bridge_find_party(bridge, side, peer);
    if (!party)
        return;
    party_leave(party, "it has begun again, or withdrawn");
    timer_start(bridge->board->daemon->loop, &bridge->hang, bridge->hang_time);
}

static void hang_up(struct bridge *bridge, const char *reason)
{
    FOR_EACH_PARTY (party, bridge)
        if (!stays_alone(party))
            party_leave(party, reason);
}

void bridge_destroy(struct bridge *bridge)
{
    FOR_EACH_PARTY (party, bridge)
        party_leave(party, "the call is over");
    timer_stop(&bridge->review);
    timer_stop(&bridge->patience);
    timer_stop(&bridge->hang);
    session_delete(bridge->session);
    if (bridge->group)
        bridge->group->bridge = NULL;
    LIST_REMOVE(bridge, entry);
    bridge->board->bridge_count--;
    free(bridge);
}

static void start_timer(struct bridge *bridge, struct timer *timer, nanos delay)
{
    timer_start(bridge->board->daemon->loop, timer, delay);
}

void bridge_review(struct bridge *bridge)
{
    if (!bridge->review.loop)
        start_timer(bridge, &bridge->review, 0);
}

struct census {
    unsigned present[SIDE_COUNT], coming[SIDE_COUNT];
    unsigned all, wanting; /* the second leaves out those whom we have only invited */
    bool arriving;         /* somebody's offer may yet bring others in */
};

static struct census take_census(const struct bridge *bridge)
{
    struct census census = {0};
    for (enum side side = 0; side < SIDE_COUNT; side++)
        census.all += census.present[side] = session_side_is_fixed(bridge->session, side);
    census.wanting = census.all;
    FOR_EACH_PARTY (party, bridge) {
        const bool present = party->state == PARTY_HELD || party->state == PARTY_JOINED;
        (present ? census.present : census.coming)[party->side]++;
        census.all++;
        census.wanting += party->state != PARTY_INVITED;
        census.arriving |= party->state == PARTY_ARRIVING;
    }
    return census;
}

static bool may_answer(const struct party *party, const struct census *census)
{
    const enum side own = party->side, other = !own;
    return stays_alone(party) || census->present[other] ||
           (census->present[own] > 1 && (!census->coming[other] || party->bridge->impatient));
}

static void review(void *context)
{
    struct bridge *bridge = context;
    if (bridge_is_home(bridge))
        home_advance(bridge);
    const struct census census = take_census(bridge);
    if ((census.all < 2 && !census.arriving) || !census.wanting)
        hang_up(bridge, "nobody else is in the call");
    FOR_EACH_PARTY (party, bridge) {
        if (party->state == PARTY_HELD && may_answer(party, &census)) {
            party_answer(party);
        } else if (party->state == PARTY_HELD && bridge->ringing && !party->rang) {
            party->rang = true;
            sip_dialog_respond(party->dialog, &(struct sip_reply){.status = 180});
        }
        if (party->state == PARTY_JOINED && party->emergency != bridge->emergency &&
            !party->timer.loop)
            party_update(party);
    }
    if (!LIST_EMPTY(&bridge->parties))
        return;
    bridge->emergency = bridge->ringing = bridge->impatient = false;
    bridge->absence = ABSENT_UNREACHABLE;
    if (!has_fixed_side(bridge->group))
        bridge_destroy(bridge);
}

static void lose_patience(void *context)
{
    struct bridge *bridge = context;
    bridge->impatient = true;
    bridge_review(bridge);
}

static void end_hang_time(void *context)
{
    struct bridge *bridge = context;
    bool waiting = false;
    FOR_EACH_PARTY (party, bridge)
        waiting |= party->state == PARTY_HELD;
    if (waiting || session_is_talking(bridge->session))
        start_timer(bridge, &bridge->hang, bridge->hang_time);
    else
        hang_up(bridge, "the hang time has passed");
}

static void gather_group(struct bridge *bridge, enum side which)
{
    const struct talkgroup_side *side = &bridge->group->sides[which];
    if (side->owner && !side->owner->lost && !bridge_find_party(bridge, which, NULL))
        party_invite(bridge, side->owner, &(struct party_setup){0});
    if (which == SIDE_MCPTT && bridge_is_chat(bridge) && !bridge->emergency)
        return; /* its members join by themselves */
    const struct follower *follower;
    TAILQ_FOREACH (follower, &side->followers, link)
        if (follower_is_current(follower) && !follower->peer->lost &&
            !bridge_find_party(bridge, which, which == SIDE_LMR ? follower->peer : NULL))
            party_invite(bridge, follower->peer,
                         &(struct party_setup){.user = follower->user, .focus = true});
}

void bridge_gather(struct bridge *bridge, enum side side)
{
    if (!switchboard_is_open(bridge->board))
        return;
    if (bridge->group)
        gather_group(bridge, side);
    else if (!bridge_find_party(bridge, side, NULL) && !bridge->ends.peers[side]->lost)
        party_invite(bridge, bridge->ends.peers[side], &(struct party_setup){0});
    bridge_review(bridge);
}

void bridge_note_arrival(struct bridge *bridge, const struct party *party)
{
    bridge_review(bridge);
    if (party->state == PARTY_JOINED) {
        start_timer(bridge, &bridge->hang, bridge->hang_time);
        return;
    }
    if (stays_alone(party) && !party->emergency)
        return;
    bridge->impatient = false;
    start_timer(bridge, &bridge->patience, PATIENCE);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        bridge_gather(bridge, side);
}

void bridge_note_departure(struct bridge *bridge, const struct party *party)
{
    bridge_review(bridge);
    if (stays_alone(party) && !party->focus) {
        if (party->state == PARTY_JOINED)
            bridge->group->sides[SIDE_MCPTT].standing.failures = 0;
        standing_retry(bridge->group, SIDE_MCPTT);
    }
    /* Several RFSSs would go on among themselves. A radio that is talking may finish. */
    if (party->side == SIDE_MCPTT && party->state == PARTY_JOINED && bridge_is_home(bridge))
        start_timer(bridge, &bridge->hang, 0);
}

static void hear_spurt(struct bridge *bridge, const struct call_event *event)
{
    if (event->kind == EVENT_DROPPING || event->kind == EVENT_SPURT_REFUSED)
        return;
    start_timer(bridge, &bridge->hang, bridge->hang_time);
    if (event->kind == EVENT_SPURT_ENDED) {
        bridge->keyed = false;
        return;
    }
    bridge->keyed = event->side == SIDE_LMR;
    bridge->emergency |= bridge->keyed && event->talker.emergency;
    if (event->kind == EVENT_SPURT_BEGAN && bridge->group &&
        !bridge_find_party(bridge, !event->side, NULL))
        bridge_gather(bridge, !event->side);
    bridge_review(bridge);
}

static void hear_session(void *owner, struct session *session, const struct session_event *event)
{
    struct bridge *bridge = owner;
    if (event->kind == SESSION_EVENT_MEDIA) {
        hear_spurt(bridge, event->media);
    } else if (event->kind == SESSION_EVENT_CHANGED) {
        bridge_review(bridge); /* a home's new call needs its links */
    } else if (event->kind == SESSION_EVENT_SIDE_DOWN) {
        FOR_EACH_PARTY (party, bridge)
            if (party->side == event->side)
                party_leave(party, "it did not answer");
    } else {
        if (has_fixed_side(bridge->group)) /* once the session has let go of its name */
            standing_wait(bridge->group, fixed_side(bridge->group), 0);
        bridge_destroy(bridge);
    }
}

/* A group that says nothing of floor control has its server's. */
static struct call_config settings_of(const struct section *group, const struct sip_peer *server)
{
    struct call_config config = ((const struct group_config *)group->values)->call;
    if (server && server->config->floor && !config.mcptt.local.port &&
        !section_text(group, "floor")) {
        config.floor.role = FLOOR_PARTICIPANT;
        memcpy(config.floor.key, server->config->floor_key, sizeof(config.floor.key));
    }
    return config;
}

static struct bridge *open_bridge(struct switchboard *board, struct session_setup setup,
                                  nanos hang_time, struct session_result *refusal)
{
    if (board->bridge_count >= sip_configuration(board->sip)->max_calls) {
        *refusal = (struct session_result){.cause = SESSION_OVERLOADED};
        error_set(&refusal->error, "there are too many calls");
        return NULL;
    }
    struct bridge *bridge = memory_zeroed(sizeof(*bridge));
    setup.origin = "sip";
    setup.listener = hear_session;
    setup.owner = bridge;
    *bridge = (struct bridge){
        .board = board,
        .session = session_create(daemon_sessions(board->daemon), &setup, refusal),
        .hang_time = hang_time,
        .review = {.fire = review, .context = bridge},
        .patience = {.fire = lose_patience, .context = bridge},
        .hang = {.fire = end_hang_time, .context = bridge},
    };
    if (!bridge->session) {
        free(bridge);
        return NULL;
    }
    LIST_INSERT_HEAD(&board->bridges, bridge, entry);
    board->bridge_count++;
    bridge_review(bridge);
    return bridge;
}

static struct sip_peer *server_of(const struct talkgroup *group, struct sip_peer *caller)
{
    const struct talkgroup_side *side = &group->sides[SIDE_MCPTT];
    if (caller && caller->kind == PEER_MCPTT)
        return caller;
    if (!TAILQ_EMPTY(&side->followers))
        return TAILQ_FIRST(&side->followers)->peer;
    return side->owner ? side->owner : sip_next_peer(group->board->sip, PEER_MCPTT, NULL);
}

static bool has_other_rfss(const struct talkgroup *group, const struct sip_peer *caller)
{
    const struct follower *follower;
    TAILQ_FOREACH (follower, &group->sides[SIDE_LMR].followers, link)
        if (caller && caller->kind == PEER_RFSS && follower->peer != caller)
            return true;
    return false;
}

struct bridge *bridge_for_group(struct talkgroup *group, struct sip_peer *caller,
                                struct session_result *refusal)
{
    if (group->bridge)
        return group->bridge;
    struct call_config config = settings_of(group->section, server_of(group, caller));
    if (!group->sides[SIDE_LMR].fixed)
        config.lmr.role = group->sides[SIDE_LMR].owner ? LMR_SERVING : LMR_HOME;
    const struct session_setup setup = {
        .name = group->name,
        .group = group->name,
        .config = &config,
        /* Each of these has voice to carry while one side is down. */
        .persistent =
            group->config->sip.chat || has_fixed_side(group) || has_other_rfss(group, caller),
    };
    group->bridge = open_bridge(group->board, setup, group->config->sip.hang_time, refusal);
    if (group->bridge)
        group->bridge->group = group;
    return group->bridge;
}

void bridge_keep_listening(struct talkgroup *group)
{
    if (!has_fixed_side(group))
        return;
    struct standing *standing = &group->sides[fixed_side(group)].standing;
    struct session_result refusal;
    if (bridge_for_group(group, NULL, &refusal)) {
        standing->failures = 0;
        return;
    }
    if (!standing->failures)
        log_warning("group %s: %s", group->name, refusal.error.text);
    standing_retry(group, fixed_side(group));
}

struct bridge *bridge_for_private_call(struct switchboard *board, const struct group *settings,
                                       const struct private_call *ends,
                                       struct session_result *refusal)
{
    struct call_config config = settings_of(settings->section, ends->peers[SIDE_MCPTT]);
    char name[CALL_NAME_MAX];
    snprintf(name, sizeof(name), "private-%" PRIu64, ++board->private_calls);
    const struct session_setup setup = {.name = name,
                                        .group = settings->name,
                                        .config = &config,
                                        .mcptt_user = ends->phone,
                                        .lmr_user = ends->radio,
                                        .lmr_unit = ends->radio_suid & 0xffffff};
    struct bridge *bridge =
        open_bridge(board, setup, group_configuration(settings)->sip.hang_time, refusal);
    if (bridge)
        bridge->ends = *ends;
    return bridge;
}

bool switchboard_admits(struct switchboard *board, struct sip_incoming *invite)
{
    roster_follow(board);
    if (!switchboard_is_open(board))
        sip_reply_with(invite, .status = 503);
    else if (!sip_body_find(&invite->body, SDP_TYPE))
        sip_reply_with(invite, .status = 488, .warning = "the INVITE needs an SDP offer");
    else
        return sip_dialog_is_acceptable(invite);
    return false;
}
