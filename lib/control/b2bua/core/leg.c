/* One leg of a call: its SIP dialog, and its offers and answers. */
#include "base/memory.h"
#include "keys/kms/redirect.h"
#include "lib/control/b2bua/core/call.h"

enum {
    CONTACT_MAX = 256,
    MOST_ATTEMPTS = 4, /* at one INVITE, after a 422, a 491 or a KRR */
};

static const struct b2bua_protocol *protocol_of(const struct b2bua_leg *leg)
{
    return leg->call->b2bua->protocols[leg->side];
}

static bool is_link(const struct b2bua_leg *leg)
{
    return leg->side == SIDE_LMR && b2bua_call_is_home(leg->call);
}

static void start_timer(struct b2bua_leg *leg, nanos delay)
{
    loop_timer_start(leg->call->b2bua->daemon->loop, &leg->timer, delay);
}

static void remove_leg(struct b2bua_leg *leg, const char *reason)
{
    struct b2bua_call *call = leg->call;
    log_line(leg->state == LEG_JOINED ? LOG_LEVEL_DEBUG : LOG_LEVEL_INFO,
             "call %s: %s has left: %s", session_name(call->session), leg->peer->name, reason);
    sip_dialog_close(leg->dialog);
    loop_timer_stop(&leg->timer);
    LIST_REMOVE(leg, entry);
    if (!is_link(leg))
        session_release(call->session, leg->side);
    b2bua_call_note_departure(call, leg);
    free(leg->answer);
    free(leg);
}

void b2bua_leg_release(struct b2bua_leg *leg, const char *reason)
{
    if (leg->state == LEG_ARRIVING || leg->state == LEG_PENDING) {
        leg->call->b2bua->refused++;
        protocol_of(leg)->refuse(leg, NULL, leg->call->cause);
    }
    remove_leg(leg, reason);
}

static void finish_session_step(void *leg, struct session *session, enum side side,
                                const struct session_result *result)
{
    b2bua_leg_finish_step(leg, result);
}

/* `part` is the peer's SDP; or for our offer NULL, or the KRR that refused the last. */
static void begin_step(struct b2bua_leg *leg, enum b2bua_leg_step step, const struct sip_part *part)
{
    leg->step = step;
    if (is_link(leg)) {
        b2bua_home_begin_step(leg, part);
        return;
    }
    struct session *session = leg->call->session;
    const bool has_krr = step == STEP_MAKE_OFFER && part;
    const struct session_options options = {
        .dialect = &leg->peer->config->dialect,
        .floor_role = leg->focus ? FLOOR_SERVER : FLOOR_PARTICIPANT,
        .implicit_request = leg->call->keyed && !b2bua_call_is_chat(leg->call),
        .krr = has_krr ? part->octets : NULL,
        .krr_size = has_krr ? part->size : 0,
    };
    if (step == STEP_MAKE_OFFER)
        session_make_offer(session, leg->side, &options, finish_session_step, leg);
    else if (step == STEP_TAKE_OFFER)
        session_take_offer(session, leg->side, part->octets, part->size, &options,
                           finish_session_step, leg);
    else
        session_take_answer(session, leg->side, part->octets, part->size, finish_session_step, leg);
}

static void offer(struct b2bua_leg *leg, const struct sip_part *krr)
{
    leg->offering = true;
    leg->attempts++;
    begin_step(leg, STEP_MAKE_OFFER, krr);
}

static void withdraw(struct b2bua_leg *leg)
{
    leg->offering = false;
    if (!is_link(leg))
        session_withdraw(leg->call->session, leg->side);
}

void b2bua_leg_update(struct b2bua_leg *leg)
{
    if (!leg->offering && leg->step == STEP_NONE)
        offer(leg, NULL);
}

static void accept_with(struct b2bua_leg *leg, const char *sdp)
{
    struct sip_body body = {0};
    if (sdp)
        sip_body_add(&body, SDP_TYPE, sdp, strlen(sdp));
    char identity[CALL_URI_MAX + 32];
    snprintf(identity, sizeof(identity), "P-Asserted-Identity: <%s>\r\n",
             sip_identity(leg->peer->sip));
    sip_dialog_respond(leg->dialog,
                       &(struct sip_reply){.status = 200,
                                           .headers = leg->side == SIDE_MCPTT ? identity : NULL,
                                           .body = &body});
}

static void join(struct b2bua_leg *leg)
{
    leg->state = LEG_JOINED;
    loop_timer_stop(&leg->timer);
    log_debug("call %s: %s has joined", session_name(leg->call->session), leg->peer->name);
    b2bua_call_note_arrival(leg->call, leg);
}

void b2bua_leg_answer(struct b2bua_leg *leg)
{
    leg->call->b2bua->answered++;
    accept_with(leg, leg->answer);
    join(leg);
}

static void accept_change(struct b2bua_leg *leg, const char *sdp)
{
    if (leg->emergency != leg->offered_emergency)
        leg->call->emergency = leg->emergency = leg->offered_emergency;
    accept_with(leg, sdp);
    if (leg->emergency && leg->call->group)
        b2bua_call_invite_side(leg->call, !leg->side);
}

static void finish_their_offer(struct b2bua_leg *leg, const struct session_result *result)
{
    if (result->cause != SESSION_OK) {
        protocol_of(leg)->refuse(leg, result, RELEASE_UNREACHABLE);
        leg->call->b2bua->refused += leg->state == LEG_ARRIVING;
        if (leg->state == LEG_ARRIVING)
            remove_leg(leg, result->error.text);
    } else if (leg->state == LEG_JOINED) {
        accept_change(leg, result->sdp);
    } else {
        leg->answer = memory_text(result->sdp);
        leg->state = LEG_PENDING;
        leg->call->emergency |= leg->emergency;
        b2bua_call_note_arrival(leg->call, leg);
    }
}

/* RFC 3261 14.1. A peer that will not hear of an emergency is not asked for ever. */
static void put_off_update(struct b2bua_leg *leg, bool try_again)
{
    withdraw(leg);
    if (try_again && leg->attempts < MOST_ATTEMPTS) {
        start_timer(leg,
                    (nanos)(1 + arc4random_uniform(4)) * sip_configuration(leg->peer->sip)->t1);
        return;
    }
    leg->attempts = 0;
    leg->emergency = leg->call->emergency;
}

static void finish_our_offer(struct b2bua_leg *leg, const struct session_result *result)
{
    leg->offered_emergency = leg->call->emergency;
    if (result->cause == SESSION_OK && protocol_of(leg)->invite(leg, result->sdp))
        return;
    if (leg->state == LEG_JOINED)
        put_off_update(leg, true);
    else
        remove_leg(leg, result->cause ? result->error.text : "the INVITE cannot be sent");
}

static void finish_their_answer(struct b2bua_leg *leg, const struct session_result *result)
{
    leg->offering = false;
    leg->attempts = 0;
    leg->emergency = leg->offered_emergency;
    if (result->cause != SESSION_OK)
        remove_leg(leg, result->error.text);
    else if (leg->state == LEG_INVITED)
        join(leg);
}

void b2bua_leg_finish_step(struct b2bua_leg *leg, const struct session_result *result)
{
    const enum b2bua_leg_step step = leg->step;
    leg->step = STEP_NONE;
    b2bua_call_review(leg->call);
    if (step == STEP_TAKE_OFFER)
        finish_their_offer(leg, result);
    else if (step == STEP_MAKE_OFFER)
        finish_our_offer(leg, result);
    else
        finish_their_answer(leg, result);
}

static void take_request(void *owner, const struct sip_incoming *request)
{
    struct b2bua_leg *leg = owner;
    struct error error;
    bool emergency = leg->emergency;
    const struct sip_part *sdp = sip_body_find(&request->body, SDP_TYPE);
    if (leg->offering || leg->step != STEP_NONE) {
        sip_dialog_respond(leg->dialog, &(struct sip_reply){.status = 491});
    } else if (!protocol_of(leg)->read_emergency(request, &emergency, &error)) {
        sip_dialog_respond(leg->dialog, &(struct sip_reply){400, .warning = error.text});
    } else if (sdp) {
        leg->offered_emergency = emergency;
        begin_step(leg, STEP_TAKE_OFFER, sdp);
    } else {
        leg->offered_emergency = emergency;
        accept_change(leg, NULL);
        b2bua_call_review(leg->call);
    }
}

static void take_refusal(struct b2bua_leg *leg, int status, const sip_t *response,
                         const struct sip_body *body)
{
    const struct sip_part *krr = sip_body_find(body, KMS_REDIRECT_CONTENT_TYPE);
    if (leg->state == LEG_JOINED) {
        put_off_update(leg, status == 491 || status == 422 || status == 500);
    } else if ((status == 422 || (status == 488 && krr)) && leg->attempts < MOST_ATTEMPTS) {
        withdraw(leg);
        offer(leg, krr);
    } else {
        leg->call->cause = protocol_of(leg)->refused(leg, status, response);
        const sip_warning_t *warning = response ? response->sip_warning : NULL;
        char reason[200];
        snprintf(reason, sizeof(reason), "our INVITE got %d %s", status,
                 warning && warning->w_text ? warning->w_text : "");
        remove_leg(leg, reason);
    }
}

static void take_response(void *owner, int status, const sip_t *response)
{
    struct b2bua_leg *leg = owner;
    if (status < 200) {
        leg->call->ringing |= status == 180;
        b2bua_call_review(leg->call);
        return;
    }
    struct sip_body body = {0};
    struct error error;
    if (response && !sip_read_body(response, &body, &error))
        body.count = 0;
    const struct sip_part *sdp = sip_body_find(&body, SDP_TYPE);
    if (status >= 300)
        take_refusal(leg, status, response, &body);
    else if (sdp)
        begin_step(leg, STEP_TAKE_ANSWER, sdp);
    else
        remove_leg(leg, "its answer has no SDP");
}

static void take_refresh(void *leg)
{
    b2bua_leg_update(leg);
}

static void take_end(void *leg, const char *reason)
{
    remove_leg(leg, reason);
}

static void time_out(void *context)
{
    struct b2bua_leg *leg = context;
    if (leg->state == LEG_JOINED)
        b2bua_leg_update(leg);
    else
        b2bua_leg_release(leg, "it did not answer in time");
}

static const struct sip_dialog_handlers handlers = {
    .request = take_request, .response = take_response, .refresh = take_refresh, .ended = take_end};

/* With `invite`, it is the caller. */
static struct b2bua_leg *add_leg(struct b2bua_call *call, struct sip_peer *peer,
                                 struct sip_incoming *invite, const struct b2bua_leg_setup *setup)
{
    struct b2bua_leg *leg = memory_zeroed(sizeof(*leg));
    *leg = (struct b2bua_leg){.call = call,
                              .peer = peer,
                              .side = b2bua_side_of_peer(peer),
                              .state = invite ? LEG_ARRIVING : LEG_INVITED,
                              .focus = setup->focus,
                              .emergency = setup->emergency,
                              .timer = {.fire = time_out, .context = leg}};
    snprintf(leg->user, sizeof(leg->user), "%s", setup->user ? setup->user : "");
    LIST_INSERT_HEAD(&call->legs, leg, entry);
    char contact[CONTACT_MAX];
    protocol_of(leg)->contact(leg, contact, sizeof(contact));
    const struct sip_dialog_setup dialog = {&handlers, leg, contact};
    leg->dialog = invite ? sip_dialog_accept(invite, &dialog) : sip_dialog_create(peer, &dialog);
    return leg;
}

void b2bua_leg_take_invite(struct b2bua_call *call, struct sip_incoming *invite,
                           const struct b2bua_leg_setup *setup)
{
    struct b2bua_leg *leg = add_leg(call, invite->peer, invite, setup);
    begin_step(leg, STEP_TAKE_OFFER, sip_body_find(&invite->body, SDP_TYPE));
}

void b2bua_leg_invite(struct b2bua_call *call, struct sip_peer *peer,
                      const struct b2bua_leg_setup *setup)
{
    struct b2bua_leg *leg = add_leg(call, peer, NULL, setup);
    start_timer(leg, sip_configuration(peer->sip)->ring_time);
    offer(leg, NULL);
}
