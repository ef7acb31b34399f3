/* A session's life, from its name and settings to its end. */
#include <inttypes.h>
#include <search.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "lib/control/session/private.h"
#include "lib/datapath/identity/directory.h"

enum { PCK_ID_SIZE = 4 };

static const struct {
    const char *name;
    int status;
} causes[SESSION_CAUSE_COUNT] = {
    {"ok", 200},
#define CAUSE(constant, name, sip_status) {name, sip_status},
#include "lib/control/session/causes.def"
#undef CAUSE
};

const char *session_cause_name(enum session_cause cause)
{
    return causes[cause].name;
}

int session_cause_status(enum session_cause cause)
{
    return causes[cause].status;
}

struct sessions *sessions_of(struct daemon *daemon)
{
    return daemon_state(daemon, &session_service);
}

struct session *session_find(const struct sessions *sessions, const char *name)
{
    struct session **found = tfind(name, &sessions->by_name, text_compare);
    return found ? *found : NULL;
}

const char *session_name(const struct session *session)
{
    return session->name;
}

enum session_side_state session_side_state(const struct session *session, enum side side)
{
    if (session->sides[side].up)
        return SESSION_SIDE_UP;
    return session->sides[side].offer ? SESSION_SIDE_OFFERED : SESSION_SIDE_DOWN;
}

bool session_side_is_fixed(const struct session *session, enum side side)
{
    return session->sides[side].fixed;
}

const struct call_config *session_configuration(const struct session *session)
{
    return &session->agreed;
}

struct live_call *session_call(const struct session *session)
{
    return session->call;
}

bool session_is_talking(const struct session *session)
{
    struct plane_call_status status = {0};
    if (session->call)
        plane_read_calls(session_gateway(session)->plane, &session->call->call, 1, &status);
    /* A call is not ended as idle on the word of a worker that gave none. */
    return status.unanswered || status.call.state != CALL_IDLE;
}

void session_count_refusal(struct sessions *sessions, const char *name,
                           const struct session_result *result)
{
    sessions->refusals[result->cause]++;
    log_info("call %.63s: refused as %s: %s", name, session_cause_name(result->cause),
             result->error.text);
}

static void publish(const struct session *session, const char *event, const char *member,
                    const char *value)
{
    struct api_server *server = session->sessions->daemon->server;
    if (server_has_subscribers(server, TOPIC_EVENTS))
        server_publish(server, TOPIC_EVENTS, event,
                       json_pack("{so,so,ss}", "time", api_time(clock_read(CLOCK_REALTIME)), "name",
                                 api_printable(session->name), member, value));
}

void session_announce_side(struct session *session, enum side side)
{
    publish(session, session->sides[side].up ? "side_up" : "side_down", "side", side_names[side]);
}

void session_notify(struct session *session, struct session_event event)
{
    if (session->listener)
        session->listener(session->owner, session, &event);
}

static const struct group *find_group(const struct gateway *gateway, const char *name)
{
    const struct group *group = groups_find(gateway, name);
    if (!group)
        TAILQ_FOREACH (group, &gateway->groups, link)
            if (!strcmp(group_configuration(group)->call.mcptt.group_id, name))
                break;
    return group;
}

static bool take_settings(struct session *session, const struct session_setup *setup,
                          struct session_result *result)
{
    struct call_config *base = &session->base;
    const struct group *group =
        setup->group ? find_group(session_gateway(session), setup->group) : NULL;
    if (!group && (setup->group || !setup->config))
        return refuse(result, UNKNOWN_GROUP, "there is no group %.255s",
                      setup->group ? setup->group : "named");
    if (group) {
        session->group = section_hold(group->section);
        session->policy = group_configuration(group)->policy;
    }
    memcpy(base, setup->config ? setup->config : &group_configuration(group)->call, sizeof(*base));
    memcpy(base->name, session->name, sizeof(base->name));
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        /* The addresses are the group call's. */
        if (session->is_private)
            *local_of(base, side) = *remote_of(base, side) = (struct endpoint){0};
        const struct endpoint *local = local_of(base, side);
        session->sides[side].up = session->sides[side].fixed = local->port != 0;
        const struct call *rival = plane_call_at(session_gateway(session)->plane, local);
        if (local->port && rival)
            return refuse(result, SIDE_FIXED, "the group's %s side is taken by call %s",
                          side_names[side], call_configuration(rival)->name);
    }
    return session->sides[SIDE_LMR].fixed || base->lmr.kind != LMR_P25_DFSI ||
           refuse(result, BAD_REQUEST,
                  "a DFSI station has no SDP, and so no private calls: "
                  "its group needs lmr_local and lmr_remote");
}

static bool copy_user(char out[CALL_URI_MAX], const char *uri)
{
    struct error ignored;
    return identity_check_uri(uri, &ignored) &&
           snprintf(out, CALL_URI_MAX, "%s", uri) < CALL_URI_MAX;
}

bool session_name_answerer(struct session *session, const char *mcptt_user)
{
    if (session->sides[SIDE_MCPTT].up)
        return true;
    if (!copy_user(session->mcptt_user, mcptt_user))
        return false;
    memcpy(session->base.mcptt.talker, session->mcptt_user, CALL_URI_MAX);
    struct exchange *offer = session->sides[SIDE_MCPTT].offer;
    if (offer)
        memcpy(offer->next.mcptt.talker, session->mcptt_user, CALL_URI_MAX);
    return true;
}

static bool identify_radio(struct session *session, const struct session_setup *setup,
                           struct session_result *result)
{
    const struct directory *directory = session_gateway(session)->context.directory;
    const enum radio_system system = directory_system_of(session->base.lmr.kind);
    uint32_t unit = setup->lmr_unit;
    if (setup->lmr_user && !copy_user(session->lmr_user, setup->lmr_user))
        return refuse(result, UNKNOWN_IDENTITY, "the radio's MCPTT ID is not a usable URI");
    if (!unit && !setup->lmr_user)
        return refuse(result, UNKNOWN_IDENTITY,
                      "a private call needs the radio's unit or MCPTT ID");
    if (!unit)
        unit = directory_unit(directory, system, session->lmr_user);
    if (!unit)
        return refuse(result, UNKNOWN_IDENTITY, "no radio is known as %s", session->lmr_user);
    if (unit > directory_last_unit(system) ||
        (!setup->lmr_user && !directory_radio_uri(directory, system, unit, session->lmr_user)))
        return refuse(result, UNKNOWN_IDENTITY, "unit %u has no MCPTT ID", unit);
    session->base.lmr.called_unit = unit;
    return true;
}

static bool take_parties(struct session *session, const struct session_setup *setup,
                         struct session_result *result)
{
    if (!session->is_private)
        return true;
    if (setup->mcptt_user ? !session_name_answerer(session, setup->mcptt_user)
                          : !session->first_to_answer)
        return refuse(result, UNKNOWN_IDENTITY, "a private call needs the phone's MCPTT ID");
    if (!identify_radio(session, setup, result))
        return false;
    struct call_config *base = &session->base;
    memcpy(base->floor.user_id, session->lmr_user, CALL_URI_MAX);
    snprintf(base->mcptt.group_id, CALL_URI_MAX, PRIVATE_CALL_PREFIX "%" PRIu64,
             session->sessions->created);
    base->mcptt.mki_size = PCK_ID_SIZE;
    return true;
}

static bool take_name(struct session *session, const char *name, struct session_result *result)
{
    const struct sessions *sessions = session->sessions;
    char printable[CALL_NAME_MAX + 1];
    text_printable(printable, sizeof(printable), name);
    if (sessions->daemon->stopping)
        return refuse(result, STOPPING, "the daemon is stopping");
    if (!*name || strlen(name) >= CALL_NAME_MAX || strcmp(printable, name) != 0)
        return refuse(result, BAD_REQUEST, "a call's name has 1 to %d printable bytes",
                      CALL_NAME_MAX - 1);
    if (session_find(sessions, name) || calls_find(sessions->daemon->gateway, name))
        return refuse(result, NAME_IN_USE, "there is already a call named %s", name);
    snprintf(session->name, sizeof(session->name), "%s", name);
    return true;
}

struct session *session_create(struct sessions *sessions, const struct session_setup *setup,
                               struct session_result *refusal)
{
    struct session *session = memory_zeroed(sizeof(*session));
    session->sessions = sessions;
    session->origin = setup->origin ? setup->origin : "signalling";
    session->listener = setup->listener;
    session->owner = setup->owner;
    session->settings_given = setup->config != NULL;
    session->persistent = setup->persistent;
    session->first_to_answer = setup->first_to_answer;
    session->is_private =
        setup->mcptt_user || setup->lmr_user || setup->lmr_unit || setup->first_to_answer;
    session->last_activity = clock_read(CLOCK_MONOTONIC);
    secret_random(&session->id, sizeof(session->id));
    secret_random(&session->floor_ssrc, sizeof(session->floor_ssrc));
    *refusal = (struct session_result){0};
    if (!take_name(session, setup->name, refusal) || !take_settings(session, setup, refusal) ||
        !take_parties(session, setup, refusal) || !media_open(session, refusal)) {
        session_count_refusal(sessions, setup->name, refusal);
        media_close(session);
        section_release(session->group);
        free(session);
        return NULL;
    }
    TAILQ_INSERT_TAIL(&sessions->all, session, link);
    memory_checked(tsearch(session, &sessions->by_name, text_compare));
    sessions->count++;
    sessions->created++;
    return session;
}

void session_release(struct session *session, enum side side)
{
    struct session_side *released = &session->sides[side];
    if (released->fixed)
        return;
    session_withdraw(session, side);
    const bool was_up = released->up;
    free(released->sdp);
    *released = (struct session_side){.version = released->version};
    if (!was_up)
        return;
    struct call_config config;
    struct session_result unused; /* taking a peer away cannot fail */
    memcpy(&config, &session->agreed, sizeof(config));
    config.down[side] = true;
    *remote_of(&config, side) = (struct endpoint){0};
    if (side == SIDE_MCPTT) {
        config.floor.remote = (struct endpoint){0};
        keying_forget(session);
    }
    media_apply(session, &config, &unused);
    session->last_activity = clock_read(CLOCK_MONOTONIC);
    session_announce_side(session, side);
}

static void destroy(struct session *session, enum session_cause cause)
{
    struct sessions *sessions = session->sessions;
    publish(session, "call_ended", "cause", session_cause_name(cause));
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        session_withdraw(session, side);
        free(session->sides[side].sdp);
    }
    media_close(session);
    keying_forget(session);
    if (sessions->next_swept == session)
        sessions->next_swept = TAILQ_NEXT(session, link);
    TAILQ_REMOVE(&sessions->all, session, link);
    tdelete(session, &sessions->by_name, text_compare);
    sessions->count--;
    section_release(session->group);
    free(session);
}

void session_delete(struct session *session)
{
    if (!session->ending)
        destroy(session, SESSION_DELETED);
}

void session_end(struct session *session, enum session_cause cause)
{
    if (session->ending)
        return;
    session->ending = true;
    log_info("call %s: ended as %s", session->name, session_cause_name(cause));
    session_notify(session, (struct session_event){.kind = SESSION_EVENT_ENDED, .cause = cause});
    destroy(session, cause);
}
