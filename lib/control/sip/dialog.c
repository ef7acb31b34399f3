#include "lib/control/sip/dialog.h"

#include "base/memory.h"
#include "lib/control/sip/private.h"
#include "lib/control/sip/session_timer.h"

enum { HEADERS_MAX = 2048 };

struct sip_dialog {
    struct sip_peer *peer;
    const struct sip_dialog_handlers *handlers; /* NULL once it is closed */
    void *owner;
    char *contact;
    char *sdp; /* our latest, for a re-INVITE that has no offer */

    nta_leg_t *leg;
    bool confirmed, takes_update;
    bool over; /* no BYE is needed */
    uint32_t sequence, invite_sequence;
    struct sip_incoming *waiting, *unacknowledged;
    nta_outgoing_t *invite, *other; /* an UPDATE or the BYE */

    struct session_timer session;
    struct timer timer; /* for the session, or once it is closed for the winding up */
    LIST_ENTRY(sip_dialog) link;
};

static void drop_transaction(nta_outgoing_t **transaction)
{
    if (*transaction)
        nta_outgoing_destroy(*transaction);
    *transaction = NULL;
}

static void drop_unacknowledged(struct sip_dialog *dialog)
{
    if (dialog->unacknowledged)
        sip_incoming_free(dialog->unacknowledged);
    dialog->unacknowledged = NULL;
}

static void free_dialog(void *context)
{
    struct sip_dialog *dialog = context;
    LIST_REMOVE(dialog, link);
    dialog->peer->sip->dialog_count--;
    loop_timer_stop(&dialog->timer);
    drop_unacknowledged(dialog);
    drop_transaction(&dialog->invite);
    drop_transaction(&dialog->other);
    nta_leg_destroy(dialog->leg);
    free(dialog->contact);
    free(dialog->sdp);
    free(dialog);
}

void sip_free_dialogs(struct sip_service *sip)
{
    for (struct sip_dialog *next = LIST_FIRST(&sip->dialogs), *dialog; (dialog = next);) {
        next = LIST_NEXT(dialog, link);
        free_dialog(dialog);
    }
}

static void set_timer(struct sip_dialog *dialog, loop_function *fire, nanos delay)
{
    dialog->timer.fire = fire;
    loop_timer_start(dialog->peer->sip->daemon->loop, &dialog->timer, delay);
}

static nta_outgoing_t *transmit(struct sip_dialog *dialog, struct sip_outgoing outgoing,
                                nta_response_f *callback)
{
    outgoing.sequence = ++dialog->sequence;
    return sip_transmit(dialog->peer, dialog->leg, &outgoing, callback, dialog);
}

static int take_bye_response(void *context, nta_outgoing_t *transaction, const sip_t *response)
{
    if (nta_outgoing_status(transaction) >= 200)
        free_dialog(context);
    return 0;
}

/* Of a closed dialog. A BYE must wait for the ACK, and a cancelled INVITE may yet succeed. */
static void wind_up(struct sip_dialog *dialog)
{
    if (!dialog->over && (dialog->unacknowledged || (dialog->invite && !dialog->confirmed)))
        return;
    if (dialog->confirmed && !dialog->over) {
        dialog->over = true;
        drop_transaction(&dialog->other);
        dialog->other = transmit(dialog, (struct sip_outgoing){.method = "BYE"}, take_bye_response);
        if (dialog->other)
            return;
    }
    free_dialog(dialog);
}

void sip_dialog_close(struct sip_dialog *dialog)
{
    if (dialog->waiting)
        sip_dialog_respond(dialog, &(struct sip_reply){.status = 487});
    dialog->handlers = NULL;
    if (dialog->invite && !dialog->confirmed)
        nta_outgoing_cancel(dialog->invite);
    set_timer(dialog, free_dialog, 2 * 64 * dialog->peer->sip->config->t1);
    wind_up(dialog);
}

static void end(struct sip_dialog *dialog, const char *reason)
{
    if (dialog->handlers)
        dialog->handlers->ended(dialog->owner, reason);
    else
        wind_up(dialog);
}

static void refresh(void *context);

static void expire(void *context)
{
    end(context, "its session timer ran out");
}

static void restart_session(struct sip_dialog *dialog)
{
    if (dialog->handlers && dialog->session.seconds)
        set_timer(dialog, dialog->session.ours ? refresh : expire,
                  session_timer_delay(&dialog->session));
}

/* Adds what every INVITE and UPDATE of ours has. */
static void write_request_headers(const struct sip_dialog *dialog, const char *more,
                                  char out[HEADERS_MAX])
{
    char timer[SESSION_TIMER_TEXT_MAX];
    session_timer_ask(&dialog->session, dialog->peer, timer);
    snprintf(out, HEADERS_MAX, "Contact: %s\r\n%s%s%s", dialog->contact, sip_allowed(dialog->peer),
             timer, more ? more : "");
}

/* RFC 3261 12.2.1.2 */
static bool means_gone(int status)
{
    return status == 408 || status == 481 || status == 503;
}

static int take_update_response(void *context, nta_outgoing_t *transaction, const sip_t *response)
{
    struct sip_dialog *dialog = context;
    const int status = nta_outgoing_status(transaction);
    if (status < 200)
        return 0;
    session_timer_take_response(&dialog->session, dialog->peer, status, response);
    drop_transaction(&dialog->other);
    dialog->takes_update = status != 405 && status != 501;
    if (!dialog->handlers)
        return 0;
    if (means_gone(status))
        end(dialog, "it did not answer a refresh");
    else if (status < 300)
        restart_session(dialog);
    else
        set_timer(dialog, refresh, session_timer_delay(&dialog->session) / 4);
    return 0;
}

static void refresh(void *context)
{
    struct sip_dialog *dialog = context;
    set_timer(dialog, refresh, session_timer_delay(&dialog->session) / 4); /* unless it succeeds */
    if (dialog->invite || dialog->other || dialog->waiting)
        return;
    if (!dialog->takes_update) {
        dialog->handlers->refresh(dialog->owner);
        return;
    }
    char headers[HEADERS_MAX];
    write_request_headers(dialog, NULL, headers);
    dialog->other =
        transmit(dialog, (struct sip_outgoing){"UPDATE", .headers = headers}, take_update_response);
}

static void keep_sdp(struct sip_dialog *dialog, const struct sip_body *body)
{
    const struct sip_part *part = body ? sip_body_find(body, SDP_TYPE) : NULL;
    if (!part || part->octets == dialog->sdp)
        return;
    free(dialog->sdp);
    dialog->sdp = memory_checked(strndup(part->octets, part->size));
}

static int take_ack_or_cancel(void *context, nta_incoming_t *transaction, const sip_t *message)
{
    struct sip_dialog *dialog = context;
    const bool cancel = message && message->sip_request->rq_method == sip_method_cancel;
    if (dialog->waiting && dialog->waiting->transaction == transaction) {
        if (!dialog->confirmed) /* a re-INVITE is answered at once anyway */
            end(dialog, cancel ? "it cancelled" : "its connection failed");
    } else if (!cancel) {
        drop_unacknowledged(dialog);
        if (!message || !dialog->handlers)
            end(dialog, "its ACK never came");
    }
    return 0;
}

void sip_dialog_respond(struct sip_dialog *dialog, const struct sip_reply *reply)
{
    struct sip_incoming *request = dialog->waiting;
    const bool accepted = reply->status / 100 == 2;
    char headers[HEADERS_MAX], timer[SESSION_TIMER_TEXT_MAX] = "";
    if (accepted) {
        session_timer_grant(&dialog->session, request, timer);
        restart_session(dialog);
        keep_sdp(dialog, reply->body);
        nta_leg_server_route(dialog->leg, request->message->sip_record_route,
                             request->message->sip_contact);
        dialog->confirmed = true;
    }
    snprintf(headers, sizeof(headers), "Contact: %s\r\n%s%s%s", dialog->contact,
             sip_allowed(dialog->peer), timer, reply->headers ? reply->headers : "");
    struct sip_reply whole = *reply;
    whole.headers = reply->status < 300 ? headers : reply->headers;
    sip_respond(request, &whole);
    if (reply->status < 200)
        return;
    dialog->waiting = NULL;
    if (accepted && nta_incoming_method(request->transaction) == sip_method_invite) {
        drop_unacknowledged(dialog); /* a later INVITE shows that the peer had our 200 */
        dialog->unacknowledged = request;
    } else {
        sip_incoming_free(request);
    }
}

static void await_reply(struct sip_dialog *dialog, struct sip_incoming *request)
{
    dialog->waiting = request;
    if (nta_incoming_method(request->transaction) == sip_method_invite)
        nta_incoming_bind(request->transaction, take_ack_or_cancel, dialog);
}

bool sip_dialog_is_acceptable(struct sip_incoming *invite)
{
    char header[SESSION_TIMER_TEXT_MAX];
    if (!session_timer_is_too_short(invite, header))
        return true;
    sip_reply_with(invite, .status = 422, .headers = header);
    return false;
}

static void take_change(struct sip_dialog *dialog, struct sip_incoming *request)
{
    const bool invite = nta_incoming_method(request->transaction) == sip_method_invite;
    if (!dialog->handlers) {
        sip_reply_with(request, .status = 481);
    } else if (dialog->waiting || !dialog->confirmed) {
        sip_reply_with(request, .status = 500, .headers = "Retry-After: 1\r\n");
    } else if (dialog->invite && (invite || request->body.count)) {
        sip_reply_with(request, .status = 491);
    } else if (sip_dialog_is_acceptable(request)) {
        await_reply(dialog, request);
        struct sip_body body = {0};
        if (invite && dialog->sdp)
            sip_body_add(&body, SDP_TYPE, dialog->sdp, strlen(dialog->sdp));
        if (request->body.count)
            dialog->handlers->request(dialog->owner, request);
        else
            sip_dialog_respond(dialog, &(struct sip_reply){.status = 200, .body = &body});
    }
}

static int take_request(void *context, nta_leg_t *leg, nta_incoming_t *transaction,
                        const sip_t *message)
{
    struct sip_dialog *dialog = context;
    const sip_method_t method = message->sip_request->rq_method;
    if (method == sip_method_ack && dialog->unacknowledged) { /* with a wrong CSeq number */
        nta_incoming_destroy(transaction);
        return take_ack_or_cancel(dialog, dialog->unacknowledged->transaction, message);
    }
    struct sip_incoming *request = sip_admit(dialog->peer->sip, transaction, dialog->peer);
    if (!request)
        return 0;
    if (!message->sip_to->a_tag) { /* the first INVITE again, by another way */
        sip_reply_with(request, .status = 482);
    } else if (method == sip_method_bye) {
        sip_reply_with(request, .status = 200);
        dialog->over = true;
        end(dialog, "it hung up");
    } else if (method == sip_method_invite || method == sip_method_update) {
        take_change(dialog, request);
    } else if (method == sip_method_options) {
        sip_answer_options(request);
    } else {
        sip_reply_with(request, .status = 405, .headers = sip_allowed(dialog->peer));
    }
    return 0;
}

static void confirm(struct sip_dialog *dialog, const sip_t *response)
{
    if (!dialog->confirmed)
        nta_leg_rtag(dialog->leg, response->sip_to->a_tag);
    nta_leg_client_reroute(dialog->leg, response->sip_record_route, response->sip_contact,
                           !dialog->confirmed);
    dialog->confirmed = true;
    dialog->takes_update = sip_is_allowed(response->sip_allow, SIP_METHOD_UPDATE);
    const struct sip_outgoing ack = {"ACK", .sequence = dialog->invite_sequence};
    nta_outgoing_t *transaction = sip_transmit(dialog->peer, dialog->leg, &ack, NULL, NULL);
    drop_transaction(&transaction); /* the stack repeats it for each repeated 2xx */
    restart_session(dialog);
}

static int take_invite_response(void *context, nta_outgoing_t *transaction, const sip_t *response)
{
    struct sip_dialog *dialog = context;
    const int status = nta_outgoing_status(transaction);
    const bool again = dialog->confirmed;
    if (status >= 200) {
        dialog->invite = NULL;
        session_timer_take_response(&dialog->session, dialog->peer, status, response);
    }
    if (status / 100 == 2)
        confirm(dialog, response);
    if (!dialog->handlers) {
        if (status >= 200 && !again)
            wind_up(dialog);
    } else if (again && means_gone(status)) {
        end(dialog, "it did not answer a re-INVITE");
    } else {
        dialog->handlers->response(dialog->owner, status, response);
    }
    if (status >= 200)
        nta_outgoing_destroy(transaction);
    return 0;
}

struct sip_dialog *sip_dialog_create(struct sip_peer *peer, const struct sip_dialog_setup *setup)
{
    struct sip_dialog *dialog = memory_zeroed(sizeof(*dialog));
    *dialog = (struct sip_dialog){.peer = peer,
                                  .handlers = setup->handlers,
                                  .owner = setup->owner,
                                  .contact = memory_text(setup->contact),
                                  .timer.context = dialog};
    LIST_INSERT_HEAD(&peer->sip->dialogs, dialog, link);
    peer->sip->dialog_count++;
    return dialog;
}

struct sip_dialog *sip_dialog_accept(struct sip_incoming *invite,
                                     const struct sip_dialog_setup *setup)
{
    struct sip_dialog *dialog = sip_dialog_create(invite->peer, setup);
    dialog->leg = sip_accept_leg(invite, take_request, dialog);
    dialog->takes_update = sip_is_allowed(invite->message->sip_allow, SIP_METHOD_UPDATE);
    await_reply(dialog, invite);
    sip_respond(invite, &(struct sip_reply){.status = 100});
    return dialog;
}

bool sip_dialog_invite(struct sip_dialog *dialog, const struct sip_outgoing *invite)
{
    if (!dialog->leg)
        dialog->leg = sip_open_leg(dialog->peer, invite, take_request, dialog);
    if (!dialog->leg || dialog->invite || dialog->waiting || dialog->unacknowledged)
        return false;
    char headers[HEADERS_MAX];
    write_request_headers(dialog, invite->headers, headers);
    keep_sdp(dialog, invite->body);
    dialog->invite =
        transmit(dialog,
                 (struct sip_outgoing){"INVITE", dialog->confirmed ? NULL : invite->uri,
                                       .headers = headers, .body = invite->body},
                 take_invite_response);
    dialog->invite_sequence = dialog->sequence;
    return dialog->invite;
}
