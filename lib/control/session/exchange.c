/* The steps of an offer and answer on one side of a session. */
#include <stdio.h>

#include "base/memory.h"
#include "lib/control/session/private.h"

static void exchange_free(struct exchange *exchange)
{
    if (!exchange)
        return;
    keying_free_job(exchange->key_job);
    free(exchange->theirs.key_message);
    free(exchange);
}

static void drop_offer(struct session_side *side)
{
    exchange_free(side->offer);
    side->offer = NULL;
}

static void detach(struct exchange *exchange)
{
    struct session_side *side = &exchange->session->sides[exchange->side];
    if (side->exchange == exchange)
        side->exchange = NULL;
    LIST_REMOVE(exchange, link);
    exchange->session = NULL;
}

void session_withdraw(struct session *session, enum side side)
{
    for (struct exchange *exchange = LIST_FIRST(&session->exchanges), *next; exchange;
         exchange = next) {
        next = LIST_NEXT(exchange, link);
        if (exchange->side == side)
            detach(exchange);
    }
    drop_offer(&session->sides[side]);
}

static void choose_name(char name[SDP_NAME_MAX], const char *fallback)
{
    if (!*name)
        snprintf(name, SDP_NAME_MAX, "%s", fallback);
}

static void take_options(struct exchange *exchange, const struct session_options *options)
{
    const struct sdp_dialect *group = &exchange->session->policy.dialect;
    struct sdp_dialect *dialect = &exchange->dialect;
    if (options && options->dialect)
        *dialect = *options->dialect;
    choose_name(dialect->p25_codec, *group->p25_codec ? group->p25_codec : "X-P25-IMBE");
    choose_name(dialect->tetra_codec, *group->tetra_codec ? group->tetra_codec : "TETRA");
    choose_name(dialect->e2ee, *group->e2ee ? group->e2ee : "e2ee=1");
    if (!options)
        return;
    exchange->options = (struct session_options){.floor_role = options->floor_role,
                                                 .implicit_request = options->implicit_request,
                                                 .carriage = options->carriage};
}

static struct exchange *begin(struct session *session, enum side side, enum exchange_kind kind,
                              session_done *done, void *context)
{
    struct exchange *exchange = memory_zeroed(sizeof(*exchange));
    exchange->session = session;
    exchange->side = side;
    exchange->kind = kind;
    exchange->done = done;
    exchange->context = context;
    exchange->began = clock_read(CLOCK_MONOTONIC);
    const bool up = session->sides[side].up;
    memcpy(&exchange->next, up ? &session->agreed : &session->base, sizeof(exchange->next));
    memcpy(exchange->codec, session->sides[side].codec, sizeof(exchange->codec));
    LIST_INSERT_HEAD(&session->exchanges, exchange, link);
    return exchange;
}

static bool take_turn(struct exchange *exchange)
{
    struct session_side *side = &exchange->session->sides[exchange->side];
    struct session_result *result = &exchange->result;
    const char *name = side_names[exchange->side];
    if (side->fixed)
        return refuse(result, SIDE_FIXED, "the %s side is fixed by the group's addresses", name);
    if (side->exchange || (side->offer && exchange->kind != TAKE_ANSWER))
        return refuse(result, PENDING, "the %s side's last offer is not yet answered", name);
    if (!side->offer && exchange->kind == TAKE_ANSWER)
        return refuse(result, BAD_REQUEST, "no offer on the %s side awaits an answer", name);
    side->exchange = exchange;
    return true;
}

static bool read_theirs(struct exchange *exchange, const char *sdp, size_t size)
{
    if (!sdp_read(sdp, size, &exchange->theirs, &exchange->result.error)) {
        exchange->result.cause = size > SDP_MAX_SIZE ? SESSION_SDP_TOO_LARGE : SESSION_BAD_SDP;
        return false;
    }
    /* Port 0 is how the ISSI keeps a call without RTP, but on the MCPTT side it is a refusal. */
    if (!exchange->theirs.voice.port && exchange->side == SIDE_MCPTT &&
        !exchange->session->sides[SIDE_MCPTT].up)
        return refuse(&exchange->result, NO_CODEC, "the SDP refuses the voice, with port 0");
    return media_meet_peer(exchange);
}

static void proceed(struct exchange *exchange, bool good)
{
    if (good && exchange->key_job)
        keying_start(exchange);
    else
        loop_post(exchange->session->sessions->daemon->loop, exchange_conclude, exchange);
}

/* In a unit-to-unit call the called side arbitrates, as a group's home does. */
static void choose_lmr_role(struct exchange *exchange)
{
    const struct session *session = exchange->session;
    if (session->is_private && exchange->side == SIDE_LMR && !session->sides[SIDE_LMR].up)
        exchange->next.lmr.role = exchange->kind == TAKE_OFFER ? LMR_HOME : LMR_SERVING;
}

void session_take_offer(struct session *session, enum side side, const char *sdp, size_t size,
                        const struct session_options *options, session_done *done, void *context)
{
    struct exchange *exchange = begin(session, side, TAKE_OFFER, done, context);
    take_options(exchange, options);
    choose_lmr_role(exchange);
    proceed(exchange, take_turn(exchange) && read_theirs(exchange, sdp, size) &&
                          negotiate_answer(exchange) && keying_plan(exchange, NULL, 0));
}

void session_make_offer(struct session *session, enum side side,
                        const struct session_options *options, session_done *done, void *context)
{
    struct exchange *exchange = begin(session, side, MAKE_OFFER, done, context);
    take_options(exchange, options);
    choose_lmr_role(exchange);
    proceed(exchange, take_turn(exchange) && negotiate_offer(exchange) &&
                          keying_plan(exchange, options ? options->krr : NULL,
                                      options ? options->krr_size : 0));
}

void session_take_answer(struct session *session, enum side side, const char *sdp, size_t size,
                         session_done *done, void *context)
{
    struct exchange *exchange = begin(session, side, TAKE_ANSWER, done, context);
    if (!take_turn(exchange)) {
        proceed(exchange, false);
        return;
    }
    const struct exchange *offer = session->sides[side].offer;
    exchange->dialect = offer->dialect;
    memcpy(&exchange->next, &offer->next, sizeof(exchange->next));
    if (session->call) /* the other side may have started it since the offer */
        exchange->next.floor.implicit_request = exchange->next.floor.granted = false;
    proceed(exchange, read_theirs(exchange, sdp, size) &&
                          negotiate_accept(exchange, &offer->ours) &&
                          keying_plan(exchange, NULL, 0));
}

/* Its version rises only if something else has changed (RFC 3264 8). */
static void write_ours(struct exchange *exchange)
{
    struct session_side *side = &exchange->session->sides[exchange->side];
    struct sdp_description *ours = &exchange->ours;
    ours->id = exchange->session->id;
    ours->version = side->version;
    char *sdp = sdp_write(ours);
    if (!side->sdp || strcmp(sdp, side->sdp) != 0) {
        free(sdp);
        ours->version = ++side->version;
        sdp = sdp_write(ours);
    }
    free(side->sdp);
    side->sdp = sdp;
    side->layout = ours->layout;
}

static bool agree(struct exchange *exchange)
{
    struct session *session = exchange->session;
    struct session_side *side = &session->sides[exchange->side];
    const struct call_config *next = &exchange->next;
    struct call_config config;
    memcpy(&config, &session->agreed, sizeof(config));
    config.down[exchange->side] = next->down[exchange->side];
    if (exchange->side == SIDE_LMR) {
        memcpy(&config.lmr, &next->lmr, sizeof(config.lmr));
    } else {
        memcpy(&config.mcptt, &next->mcptt, sizeof(config.mcptt));
        memcpy(&config.floor, &next->floor, sizeof(config.floor));
        config.carriage = next->carriage;
    }
    const struct key_job *job = exchange->key_job;
    if (!job && side->offer)
        job = side->offer->key_job;
    if (job && !keying_install(session, job, &exchange->result))
        return false;
    const bool applied = media_apply(session, &config, &exchange->result);
    if (job)
        keying_settle(session, job, applied);
    if (!applied)
        return false;
    memcpy(side->codec, exchange->codec, sizeof(side->codec));
    if (!side->up) {
        side->up = true;
        session_announce_side(session, exchange->side);
    }
    return true;
}

void exchange_conclude(void *context)
{
    struct exchange *exchange = context;
    struct session *session = exchange->session;
    if (!session) {
        exchange_free(exchange);
        return;
    }
    const enum side which = exchange->side;
    struct session_side *side = &session->sides[which];
    const bool answered = exchange->kind == TAKE_ANSWER && side->exchange == exchange;
    const bool good = exchange->result.cause == SESSION_OK && keying_collect(exchange) &&
                      (exchange->kind == MAKE_OFFER || agree(exchange));
    /* The callback may delete the session, and the offer with it. */
    struct session_result result = exchange->result;
    char *sdp = NULL;
    if (good && exchange->kind != TAKE_ANSWER) {
        write_ours(exchange);
        result.sdp = sdp = memory_text(side->sdp);
    }
    if (good)
        session->last_activity = clock_read(CLOCK_MONOTONIC);
    else
        session_count_refusal(session->sessions, session->name, &result);
    detach(exchange);
    if (answered)
        drop_offer(side);
    /* The peer now differs from us on what is ciphertext, so the old terms cannot stand either. */
    if (answered &&
        (result.cause == SESSION_E2EE_REQUIRED || result.cause == SESSION_E2EE_FORBIDDEN))
        session_release(session, which);
    const bool kept = good && exchange->kind == MAKE_OFFER;
    if (kept)
        side->offer = exchange;
    exchange->done(exchange->context, session, which, &result);
    if (!kept)
        exchange_free(exchange);
    free(sdp);
}
