/* Requests from peers, and our replies. */
#include <sofia-sip/sip_status.h>

#include "base/memory.h"
#include "base/text.h"
#include "lib/control/sip/private.h"
#include "lib/proto/sip/leg.h"

enum { WARNING_MAX = 200 };

void sip_serve(struct sip_service *sip, enum peer_kind kind, sip_method_t method,
               sip_handler *handler, void *context)
{
    sip->routes[kind][method] = (struct sip_route){handler, context};
}

/* The text may quote a peer, and must stay inside its quotes. */
static void write_warning(const struct sip_peer *peer, const char *text, char *out, size_t capacity)
{
    const struct sip_service *sip = peer->sip;
    const char *at = strchr(sip->identity, '@');
    const char *host = peer->kind == PEER_RFSS ? sip->config->rfss.domain
                       : at                    ? at + 1
                                               : strchr(sip->identity, ':') + 1;
    char plain[WARNING_MAX];
    text_printable(plain, sizeof(plain), text);
    for (char *mark = plain; (mark = strpbrk(mark, "\"\\"));)
        *mark = '\'';
    snprintf(out, capacity, "399 %.*s \"%s\"", (int)strcspn(host, ";"), host, plain);
}

void sip_respond(struct sip_incoming *request, const struct sip_reply *reply)
{
    char warning[CALL_URI_MAX + WARNING_MAX + 8] = "";
    if (reply->warning)
        write_warning(request->peer, reply->warning, warning, sizeof(warning));
    if (reply->status >= 400) {
        request->peer->sip->refused++;
        log_info("%s from %s is refused with %d %s", request->message->sip_request->rq_method_name,
                 request->peer->name, reply->status, reply->warning ? reply->warning : "");
    }
    struct sip_content content;
    sip_content_make(request->peer, reply->body, &content);
    nta_incoming_treply(
        request->transaction, reply->status, sip_status_phrase(reply->status),
        TAG_IF(*warning, SIPTAG_WARNING_STR(warning)),
        TAG_IF(reply->headers && *reply->headers, SIPTAG_HEADER_STR(reply->headers)),
        SIP_CONTENT_TAGS(content), TAG_END());
    free(content.payload.pl_data);
}

void sip_incoming_free(struct sip_incoming *request)
{
    nta_incoming_destroy(request->transaction);
    msg_destroy(request->held);
    free(request);
}

void sip_reply(struct sip_incoming *request, const struct sip_reply *reply)
{
    sip_respond(request, reply);
    if (reply->status >= 200)
        sip_incoming_free(request);
}

const char *sip_allowed(const struct sip_peer *peer)
{
    if (peer->kind == PEER_RFSS)
        return "Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, REGISTER\r\n";
    return "Allow: INVITE, ACK, CANCEL, BYE, OPTIONS, UPDATE, PUBLISH, SUBSCRIBE, NOTIFY, "
           "MESSAGE\r\n";
}

nta_leg_t *sip_accept_leg(struct sip_incoming *request, nta_request_f *callback, void *context)
{
    return memory_checked(sip_leg_accept(request->peer->sip->agent, request->transaction,
                                         request->message, callback, context));
}

void sip_answer_options(struct sip_incoming *request)
{
    char headers[256];
    snprintf(headers, sizeof(headers), "%sAccept: " SDP_TYPE ", multipart/mixed\r\n",
             sip_allowed(request->peer));
    sip_reply_with(request, .status = request->peer->sip->daemon->stopping ? 503 : 200,
                   .headers = headers);
}

static bool meets_requirements(struct sip_incoming *request)
{
    sip_supported_t supported;
    sip_supported_init(&supported)->k_items =
        (msg_param_t[]){"timer", "resource-priority", "recipient-list-invite", NULL};
    return !nta_check_required(request->transaction, request->message, &supported, TAG_END());
}

struct sip_incoming *sip_admit(struct sip_service *sip, nta_incoming_t *transaction,
                               struct sip_peer *expected)
{
    if (nta_incoming_method(transaction) == sip_method_ack) { /* of a transaction that is over */
        nta_incoming_destroy(transaction);
        return NULL;
    }
    msg_t *held = nta_incoming_getrequest(transaction);
    struct sip_peer *peer = sip_identify(sip, held, expected);
    if (!peer) {
        msg_destroy(held);
        nta_incoming_treply(transaction, SIP_403_FORBIDDEN, TAG_END());
        nta_incoming_destroy(transaction);
        return NULL;
    }
    struct sip_incoming *request = memory_zeroed(sizeof(*request));
    request->peer = peer;
    request->transaction = transaction;
    request->held = held;
    request->message = sip_object(request->held);
    struct error error;
    if (!meets_requirements(request))
        sip_incoming_free(request);
    else if (!sip_read_body(request->message, &request->body, &error))
        sip_reply_with(request, .status = 400, .warning = error.text);
    else
        return request;
    return NULL;
}

int sip_take_request(void *service, nta_leg_t *leg, nta_incoming_t *transaction,
                     const sip_t *message)
{
    struct sip_service *sip = service;
    struct sip_incoming *request = sip_admit(sip, transaction, NULL);
    if (!request)
        return 0;
    const sip_method_t method = message->sip_request->rq_method;
    const struct sip_route *route =
        &sip->routes[request->peer->kind][method > 0 && method <= sip_method_publish ? method : 0];
    const bool of_events = method == sip_method_subscribe || method == sip_method_notify;
    if ((message->sip_to->a_tag && !of_events) || method == sip_method_bye ||
        method == sip_method_cancel || method == sip_method_update)
        sip_reply_with(request, .status = 481);
    else if (method == sip_method_options)
        sip_answer_options(request);
    else if (route->handler)
        route->handler(route->context, request);
    else
        sip_reply_with(request, .status = 405, .headers = sip_allowed(request->peer));
    return 0;
}

/* A stranger gets no transaction, and so costs no memory and earns no repeated reply. */
int sip_take_stray(nta_agent_magic_t *service, nta_agent_t *agent, msg_t *message, sip_t *parsed)
{
    if (!parsed->sip_request || parsed->sip_request->rq_method == sip_method_ack) {
        msg_destroy(message);
    } else if (!sip_identify((struct sip_service *)service, message, NULL)) {
        nta_msg_treply(agent, message, SIP_403_FORBIDDEN, TAG_END());
    } else {
        nta_incoming_t *transaction = nta_incoming_create(agent, NULL, message, parsed, TAG_END());
        if (transaction)
            sip_take_request(service, NULL, transaction, parsed);
    }
    return 0;
}
