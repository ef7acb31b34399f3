/* One dialog of a call, and its offers and answers. */
#include "base/memory.h"
#include "keys/kms/redirect.h"
#include "lib/control/b2bua/core/call.h"

enum {
    CONTACT_MAX = 256,
    MOST_ATTEMPTS = 4, /* at one INVITE, after a 422, a 491 or a KRR */
};

static const struct protocol *protocol_of(const struct party *party)
{
    return protocols[party->side];
}

static bool is_link(const struct party *party)
{
    return party->side == SIDE_LMR && bridge_is_home(party->bridge);
}

static void start_timer(struct party *party, nanos delay)
{
    timer_start(party->bridge->board->daemon->loop, &party->timer, delay);
}

static void remove_party(struct party *party, const char *reason)
{
    struct bridge *bridge = party->bridge;
    log_line(party->state == PARTY_JOINED ? LOG_LEVEL_DEBUG : LOG_LEVEL_INFO,
             "call %s: %s has left: %s", session_name(bridge->session), party->peer->name, reason);
    sip_dialog_close(party->dialog);
    timer_stop(&party->timer);
    LIST_REMOVE(party, entry);
    if (!is_link(party))
        session_release(bridge->session, party->side);
    bridge_note_departure(bridge, party);
    free(party->answer);
    free(party);
}

void party_leave(struct party *party, const char *reason)
{
    if (party->state == PARTY_ARRIVING || party->state == PARTY_HELD) {
        party->bridge->board->refused++;
        protocol_of(party)->refuse(party, NULL, party->bridge->absence);
    }
    remove_party(party, reason);
}

static void finish_session_step(void *party, struct session *session, enum side side,
                                const struct session_result *result)
{
    party_finish_step(party, result);
}

/* `part` is the peer's SDP; or for our offer NULL, or the KRR that refused the last. */
static void begin_step(struct party *party, enum party_step step, const struct sip_part *part)
{
    party->step = step;
    if (is_link(party)) {
        home_begin_step(party, part);
        return;
    }
    struct session *session = party->bridge->session;
    const bool has_krr = step == STEP_MAKE_OFFER && part;
    const struct session_options options = {
        .dialect = &party->peer->config->dialect,
        .floor_role = party->focus ? FLOOR_SERVER : FLOOR_PARTICIPANT,
        .implicit_request = party->bridge->keyed && !bridge_is_chat(party->bridge),
        .krr = has_krr ? part->octets : NULL,
        .krr_size = has_krr ? part->size : 0,
    };
    if (step == STEP_MAKE_OFFER)
        session_make_offer(session, party->side, &options, finish_session_step, party);
    else if (step == STEP_TAKE_OFFER)
        session_take_offer(session, party->side, part->octets, part->size, &options,
                           finish_session_step, party);
    else
        session_take_answer(session, party->side, part->octets, part->size, finish_session_step,
                            party);
}

static void offer(struct party *party, const struct sip_part *krr)
{
    party->offering = true;
    party->attempts++;
    begin_step(party, STEP_MAKE_OFFER, krr);
}

static void withdraw(struct party *party)
{
    party->offering = false;
    if (!is_link(party))
        session_withdraw(party->bridge->session, party->side);
}

void party_update(struct party *party)
{
    if (!party->offering && party->step == STEP_NONE)
        offer(party, NULL);
}

static void accept_with(struct party *party, const char *sdp)
{
    struct sip_body body = {0};
    if (sdp)
        sip_body_add(&body, SDP_TYPE, sdp, strlen(sdp));
    char identity[CALL_URI_MAX + 32];
    snprintf(identity, sizeof(identity), "P-Asserted-Identity: <%s>\r\n",
             sip_identity(party->peer->sip));
    sip_dialog_respond(party->dialog,
                       &(struct sip_reply){.status = 200,
                                           .headers = party->side == SIDE_MCPTT ? identity : NULL,
                                           .body = &body});
}

static void join(struct party *party)
{
    party->state = PARTY_JOINED;
    timer_stop(&party->timer);
    log_debug("call %s: %s has joined", session_name(party->bridge->session), party->peer->name);
    bridge_note_arrival(party->bridge, party);
}

void party_answer(struct party *party)
{
    party->bridge->board->answered++;
    accept_with(party, party->answer);
    join(party);
}

static void accept_change(struct party *party, const char *sdp)
{
    if (party->emergency != party->offered_emergency)
        party->bridge->emergency = party->emergency = party->offered_emergency;
    accept_with(party, sdp);
    if (party->emergency && party->bridge->group)
        bridge_gather(party->bridge, !party->side);
}

static void finish_their_offer(struct party *party, const struct session_result *result)
{
    if (result->cause != SESSION_OK) {
        protocol_of(party)->refuse(party, result, ABSENT_UNREACHABLE);
        party->bridge->board->refused += party->state == PARTY_ARRIVING;
        if (party->state == PARTY_ARRIVING)
            remove_party(party, result->error.text);
    } else if (party->state == PARTY_JOINED) {
        accept_change(party, result->sdp);
    } else {
        party->answer = memory_text(result->sdp);
        party->state = PARTY_HELD;
        party->bridge->emergency |= party->emergency;
        bridge_note_arrival(party->bridge, party);
    }
}

/* RFC 3261 14.1. A peer that will not hear of an emergency is not asked for ever. */
static void put_off_update(struct party *party, bool try_again)
{
    withdraw(party);
    if (try_again && party->attempts < MOST_ATTEMPTS) {
        start_timer(party,
                    (nanos)(1 + arc4random_uniform(4)) * sip_configuration(party->peer->sip)->t1);
        return;
    }
    party->attempts = 0;
    party->emergency = party->bridge->emergency;
}

static void finish_our_offer(struct party *party, const struct session_result *result)
{
    party->offered_emergency = party->bridge->emergency;
    if (result->cause == SESSION_OK && protocol_of(party)->invite(party, result->sdp))
        return;
    if (party->state == PARTY_JOINED)
        put_off_update(party, true);
    else
        remove_party(party, result->cause ? result->error.text : "the INVITE cannot be sent");
}

static void finish_their_answer(struct party *party, const struct session_result *result)
{
    party->offering = false;
    party->attempts = 0;
    party->emergency = party->offered_emergency;
    if (result->cause != SESSION_OK)
        remove_party(party, result->error.text);
    else if (party->state == PARTY_INVITED)
        join(party);
}

void party_finish_step(struct party *party, const struct session_result *result)
{
    const enum party_step step = party->step;
    party->step = STEP_NONE;
    bridge_review(party->bridge);
    if (step == STEP_TAKE_OFFER)
        finish_their_offer(party, result);
    else if (step == STEP_MAKE_OFFER)
        finish_our_offer(party, result);
    else
        finish_their_answer(party, result);
}

static void take_request(void *owner, const struct sip_incoming *request)
{
    struct party *party = owner;
    struct error error;
    bool emergency = party->emergency;
    const struct sip_part *sdp = sip_body_find(&request->body, SDP_TYPE);
    if (party->offering || party->step != STEP_NONE) {
        sip_dialog_respond(party->dialog, &(struct sip_reply){.status = 491});
    } else if (!protocol_of(party)->read_emergency(request, &emergency, &error)) {
        sip_dialog_respond(party->dialog, &(struct sip_reply){400, .warning = error.text});
    } else if (sdp) {
        party->offered_emergency = emergency;
        begin_step(party, STEP_TAKE_OFFER, sdp);
    } else {
        party->offered_emergency = emergency;
        accept_change(party, NULL);
        bridge_review(party->bridge);
    }
}

static void take_refusal(struct party *party, int status, const sip_t *response,
                         const struct sip_body *body)
{
    const struct sip_part *krr = sip_body_find(body, KMS_REDIRECT_CONTENT_TYPE);
    if (party->state == PARTY_JOINED) {
        put_off_update(party, status == 491 || status == 422 || status == 500);
    } else if ((status == 422 || (status == 488 && krr)) && party->attempts < MOST_ATTEMPTS) {
        withdraw(party);
        offer(party, krr);
    } else {
        party->bridge->absence = protocol_of(party)->refused(party, status, response);
        const sip_warning_t *warning = response ? response->sip_warning : NULL;
        char reason[200];
        snprintf(reason, sizeof(reason), "our INVITE got %d %s", status,
                 warning && warning->w_text ? warning->w_text : "");
        remove_party(party, reason);
    }
}

static void take_response(void *owner, int status, const sip_t *response)
{
    struct party *party = owner;
    if (status < 200) {
        party->bridge->ringing |= status == 180;
        bridge_review(party->bridge);
        return;
    }
    struct sip_body body = {0};
    struct error error;
    if (response && !sip_read_body(response, &body, &error))
        body.count = 0;
    const struct sip_part *sdp = sip_body_find(&body, SDP_TYPE);
    if (status >= 300)
        take_refusal(party, status, response, &body);
    else if (sdp)
        begin_step(party, STEP_TAKE_ANSWER, sdp);
    else
        remove_party(party, "its answer has no SDP");
}

static void take_refresh(void *party)
{
    party_update(party);
}

static void take_end(void *party, const char *reason)
{
    remove_party(party, reason);
}

static void time_out(void *context)
{
    struct party *party = context;
    if (party->state == PARTY_JOINED)
        party_update(party);
    else
        party_leave(party, "it did not answer in time");
}

static const struct sip_dialog_handlers handlers = {
    .request = take_request, .response = take_response, .refresh = take_refresh, .ended = take_end};

/* With `invite`, it is the caller. */
static struct party *add_party(struct bridge *bridge, struct sip_peer *peer,
                               struct sip_incoming *invite, const struct party_setup *setup)
{
    struct party *party = memory_zeroed(sizeof(*party));
    *party = (struct party){.bridge = bridge,
                            .peer = peer,
                            .side = side_of_peer(peer),
                            .state = invite ? PARTY_ARRIVING : PARTY_INVITED,
                            .focus = setup->focus,
                            .emergency = setup->emergency,
                            .timer = {.fire = time_out, .context = party}};
    snprintf(party->user, sizeof(party->user), "%s", setup->user ? setup->user : "");
    LIST_INSERT_HEAD(&bridge->parties, party, entry);
    char contact[CONTACT_MAX];
    protocol_of(party)->contact(party, contact, sizeof(contact));
    const struct sip_dialog_setup dialog = {&handlers, party, contact};
    party->dialog = invite ? sip_dialog_accept(invite, &dialog) : sip_dialog_create(peer, &dialog);
    return party;
}

void party_arrive(struct bridge *bridge, struct sip_incoming *invite,
                  const struct party_setup *setup)
{
    struct party *party = add_party(bridge, invite->peer, invite, setup);
    begin_step(party, STEP_TAKE_OFFER, sip_body_find(&invite->body, SDP_TYPE));
}

void party_invite(struct bridge *bridge, struct sip_peer *peer, const struct party_setup *setup)
{
    struct party *party = add_party(bridge, peer, NULL, setup);
    start_timer(party, sip_configuration(peer->sip)->ring_time);
    offer(party, NULL);
}
