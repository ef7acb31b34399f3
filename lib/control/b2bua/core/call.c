#include "lib/control/b2bua/core/call.h"

#include <inttypes.h>

#include "base/memory.h"

/* How long an RFSS that has other RFSSs to talk to waits for the MCPTT side. */
#define MCPTT_WAIT SECOND

enum release_cause b2bua_cause_of_status(int status)
{
    switch (status) {
    case 486:
    case 600:
        return RELEASE_BUSY;
    case 603:
        return RELEASE_DECLINED;
    case 404:
    case 604:
        return RELEASE_UNKNOWN;
    case 403:
        return RELEASE_FORBIDDEN;
    default:
        return RELEASE_UNREACHABLE;
    }
}

struct b2bua_leg *b2bua_call_find_leg(const struct b2bua_call *call, enum side side,
                                      const struct sip_peer *peer)
{
    FOR_EACH_LEG (leg, call)
        if (leg->side == side && (!peer || leg->peer == peer))
            return leg;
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
static bool stays_alone(const struct b2bua_leg *leg)
{
    return leg->side == SIDE_MCPTT && b2bua_call_is_chat(leg->call);
}

bool b2bua_call_is_under_way(const struct b2bua_call *call)
{
    FOR_EACH_LEG (leg, call)
        if (!stays_alone(leg))
            return true;
    return session_is_talking(call->session);
}

void b2bua_call_drop_leg(struct b2bua_call *call, enum side side, const struct sip_peer *peer)
{
    struct b2bua_leg *leg = b2bua_call_find_leg(call, side, peer);
    if (!leg)
        return;
    b2bua_leg_release(leg, "it has begun again, or withdrawn");
    loop_timer_start(call->b2bua->daemon->loop, &call->hang, call->hang_time);
}

static void hang_up(struct b2bua_call *call, const char *reason)
{
    FOR_EACH_LEG (leg, call)
        if (!stays_alone(leg))
            b2bua_leg_release(leg, reason);
}

void b2bua_call_destroy(struct b2bua_call *call)
{
    FOR_EACH_LEG (leg, call)
        b2bua_leg_release(leg, "the call is over");
    loop_timer_stop(&call->review);
    loop_timer_stop(&call->wait);
    loop_timer_stop(&call->hang);
    session_delete(call->session);
    if (call->group)
        call->group->call = NULL;
    LIST_REMOVE(call, entry);
    call->b2bua->call_count--;
    free(call);
}

static void start_timer(struct b2bua_call *call, struct timer *timer, nanos delay)
{
    loop_timer_start(call->b2bua->daemon->loop, timer, delay);
}

void b2bua_call_review(struct b2bua_call *call)
{
    if (!call->review.loop)
        start_timer(call, &call->review, 0);
}

struct leg_counts {
    unsigned present[SIDE_COUNT], coming[SIDE_COUNT];
    unsigned all, wanting; /* the second leaves out those whom we have only invited */
    bool arriving;         /* somebody's offer may yet bring others in */
};

static struct leg_counts count_legs(const struct b2bua_call *call)
{
    struct leg_counts counts = {0};
    for (enum side side = 0; side < SIDE_COUNT; side++)
        counts.all += counts.present[side] = session_side_is_fixed(call->session, side);
    counts.wanting = counts.all;
    FOR_EACH_LEG (leg, call) {
        const bool present = leg->state == LEG_PENDING || leg->state == LEG_JOINED;
        (present ? counts.present : counts.coming)[leg->side]++;
        counts.all++;
        counts.wanting += leg->state != LEG_INVITED;
        counts.arriving |= leg->state == LEG_ARRIVING;
    }
    return counts;
}

static bool may_answer(const struct b2bua_leg *leg, const struct leg_counts *counts)
{
    const enum side own = leg->side, other = !own;
    return stays_alone(leg) || counts->present[other] ||
           (counts->present[own] > 1 && (!counts->coming[other] || leg->call->waited));
}

static void review(void *context)
{
    struct b2bua_call *call = context;
    if (b2bua_call_is_home(call))
        b2bua_home_advance(call);
    const struct leg_counts counts = count_legs(call);
    if ((counts.all < 2 && !counts.arriving) || !counts.wanting)
        hang_up(call, "nobody else is in the call");
    FOR_EACH_LEG (leg, call) {
        if (leg->state == LEG_PENDING && may_answer(leg, &counts)) {
            b2bua_leg_answer(leg);
        } else if (leg->state == LEG_PENDING && call->ringing && !leg->rang) {
            leg->rang = true;
            sip_dialog_respond(leg->dialog, &(struct sip_reply){.status = 180});
        }
        if (leg->state == LEG_JOINED && leg->emergency != call->emergency && !leg->timer.loop)
            b2bua_leg_update(leg);
    }
    if (!LIST_EMPTY(&call->legs))
        return;
    call->emergency = call->ringing = call->waited = false;
    call->cause = RELEASE_UNREACHABLE;
    if (!has_fixed_side(call->group))
        b2bua_call_destroy(call);
}

static void end_wait(void *context)
{
    struct b2bua_call *call = context;
    call->waited = true;
    b2bua_call_review(call);
}

static void end_hang_time(void *context)
{
    struct b2bua_call *call = context;
    bool waiting = false;
    FOR_EACH_LEG (leg, call)
        waiting |= leg->state == LEG_PENDING;
    if (waiting || session_is_talking(call->session))
        start_timer(call, &call->hang, call->hang_time);
    else
        hang_up(call, "the hang time has passed");
}

static void invite_group(struct b2bua_call *call, enum side which)
{
    const struct talkgroup_side *side = &call->group->sides[which];
    if (side->owner && !side->owner->lost && !b2bua_call_find_leg(call, which, NULL))
        b2bua_leg_invite(call, side->owner, &(struct b2bua_leg_setup){0});
    if (which == SIDE_MCPTT && b2bua_call_is_chat(call) && !call->emergency)
        return; /* its members join by themselves */
    const struct group_member *member;
    TAILQ_FOREACH (member, &side->members, link)
        if (group_registry_is_current(member) && !member->peer->lost &&
            !b2bua_call_find_leg(call, which, which == SIDE_LMR ? member->peer : NULL))
            b2bua_leg_invite(call, member->peer,
                             &(struct b2bua_leg_setup){.user = member->user, .focus = true});
}

void b2bua_call_invite_side(struct b2bua_call *call, enum side side)
{
    if (!b2bua_is_open(call->b2bua))
        return;
    if (call->group)
        invite_group(call, side);
    else if (!b2bua_call_find_leg(call, side, NULL) && !call->ends.peers[side]->lost)
        b2bua_leg_invite(call, call->ends.peers[side], &(struct b2bua_leg_setup){0});
    b2bua_call_review(call);
}

void b2bua_call_note_arrival(struct b2bua_call *call, const struct b2bua_leg *leg)
{
    b2bua_call_review(call);
    if (leg->state == LEG_JOINED) {
        start_timer(call, &call->hang, call->hang_time);
        return;
    }
    if (stays_alone(leg) && !leg->emergency)
        return;
    call->waited = false;
    start_timer(call, &call->wait, MCPTT_WAIT);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        b2bua_call_invite_side(call, side);
}

void b2bua_call_note_departure(struct b2bua_call *call, const struct b2bua_leg *leg)
{
    b2bua_call_review(call);
    if (stays_alone(leg) && !leg->focus) {
        if (leg->state == LEG_JOINED)
            call->group->sides[SIDE_MCPTT].registration.failures = 0;
        group_registry_retry(call->group, SIDE_MCPTT);
    }
    /* Several RFSSs would go on among themselves. A radio that is talking may finish. */
    if (leg->side == SIDE_MCPTT && leg->state == LEG_JOINED && b2bua_call_is_home(call))
        start_timer(call, &call->hang, 0);
}

static void take_media_event(struct b2bua_call *call, const struct call_event *event)
{
    if (event->kind == EVENT_DROPPING || event->kind == EVENT_SPURT_REFUSED)
        return;
    start_timer(call, &call->hang, call->hang_time);
    if (event->kind == EVENT_SPURT_ENDED) {
        call->keyed = false;
        return;
    }
    call->keyed = event->side == SIDE_LMR;
    call->emergency |= call->keyed && event->talker.emergency;
    if (event->kind == EVENT_SPURT_BEGAN && call->group &&
        !b2bua_call_find_leg(call, !event->side, NULL))
        b2bua_call_invite_side(call, !event->side);
    b2bua_call_review(call);
}

static void take_session_event(void *owner, struct session *session,
                               const struct session_event *event)
{
    struct b2bua_call *call = owner;
    if (event->kind == SESSION_EVENT_MEDIA) {
        take_media_event(call, event->media);
    } else if (event->kind == SESSION_EVENT_CHANGED) {
        b2bua_call_review(call); /* a home's new call needs its links */
    } else if (event->kind == SESSION_EVENT_SIDE_DOWN) {
        FOR_EACH_LEG (leg, call)
            if (leg->side == event->side)
                b2bua_leg_release(leg, "it did not answer");
    } else {
        if (has_fixed_side(call->group)) /* once the session has let go of its name */
            group_registry_wait(call->group, fixed_side(call->group), 0);
        b2bua_call_destroy(call);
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

static struct b2bua_call *open_call(struct b2bua *b2bua, struct session_setup setup,
                                    nanos hang_time, struct session_result *refusal)
{
    if (b2bua->call_count >= sip_configuration(b2bua->sip)->max_calls) {
        *refusal = (struct session_result){.cause = SESSION_OVERLOADED};
        error_set(&refusal->error, "there are too many calls");
        return NULL;
    }
    struct b2bua_call *call = memory_zeroed(sizeof(*call));
    setup.origin = "sip";
    setup.listener = take_session_event;
    setup.owner = call;
    *call = (struct b2bua_call){
        .b2bua = b2bua,
        .session = session_create(sessions_of(b2bua->daemon), &setup, refusal),
        .hang_time = hang_time,
        .review = {.fire = review, .context = call},
        .wait = {.fire = end_wait, .context = call},
        .hang = {.fire = end_hang_time, .context = call},
    };
    if (!call->session) {
        free(call);
        return NULL;
    }
    LIST_INSERT_HEAD(&b2bua->calls, call, entry);
    b2bua->call_count++;
    b2bua_call_review(call);
    return call;
}

static struct sip_peer *server_of(const struct talkgroup *group, struct sip_peer *caller)
{
    const struct talkgroup_side *side = &group->sides[SIDE_MCPTT];
    if (caller && caller->kind == PEER_MCPTT)
        return caller;
    if (!TAILQ_EMPTY(&side->members))
        return TAILQ_FIRST(&side->members)->peer;
    return side->owner ? side->owner : sip_next_peer(group->b2bua->sip, PEER_MCPTT, NULL);
}

static bool has_other_rfss(const struct talkgroup *group, const struct sip_peer *caller)
{
    const struct group_member *member;
    TAILQ_FOREACH (member, &group->sides[SIDE_LMR].members, link)
        if (caller && caller->kind == PEER_RFSS && member->peer != caller)
            return true;
    return false;
}

struct b2bua_call *b2bua_call_for_group(struct talkgroup *group, struct sip_peer *caller,
                                        struct session_result *refusal)
{
    if (group->call)
        return group->call;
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
    group->call = open_call(group->b2bua, setup, group->config->sip.hang_time, refusal);
    if (group->call)
        group->call->group = group;
    return group->call;
}

void b2bua_call_keep_listening(struct talkgroup *group)
{
    if (!has_fixed_side(group))
        return;
    struct registration *registration = &group->sides[fixed_side(group)].registration;
    struct session_result refusal;
    if (b2bua_call_for_group(group, NULL, &refusal)) {
        registration->failures = 0;
        return;
    }
    if (!registration->failures)
        log_warning("group %s: %s", group->name, refusal.error.text);
    group_registry_retry(group, fixed_side(group));
}

struct b2bua_call *b2bua_call_create_private(struct b2bua *b2bua, const struct group *settings,
                                             const struct private_call *ends,
                                             struct session_result *refusal)
{
    struct call_config config = settings_of(settings->section, ends->peers[SIDE_MCPTT]);
    char name[CALL_NAME_MAX];
    snprintf(name, sizeof(name), "private-%" PRIu64, ++b2bua->private_calls);
    const struct session_setup setup = {.name = name,
                                        .group = settings->name,
                                        .config = &config,
                                        .mcptt_user = ends->phone,
                                        .lmr_user = ends->radio,
                                        .lmr_unit = ends->radio_suid & 0xffffff};
    struct b2bua_call *call =
        open_call(b2bua, setup, group_configuration(settings)->sip.hang_time, refusal);
    if (call)
        call->ends = *ends;
    return call;
}

bool b2bua_admits(struct b2bua *b2bua, struct sip_incoming *invite)
{
    group_registry_sync(b2bua);
    if (!b2bua_is_open(b2bua))
        sip_reply_with(invite, .status = 503);
    else if (!sip_body_find(&invite->body, SDP_TYPE))
        sip_reply_with(invite, .status = 488, .warning = "the INVITE needs an SDP offer");
    else
        return sip_dialog_is_acceptable(invite);
    return false;
}
