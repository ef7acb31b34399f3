/* Our requests, and the responses to them. */
#include "base/memory.h"
#include "lib/control/sip/private.h"
#include "lib/proto/sip/leg.h"
#include "lib/proto/sip/parser.h"

struct sip_request {
    nta_leg_t *leg;
    nta_outgoing_t *transaction;
    sip_answered *answered;
    void *context;
    struct timer failure;
    LIST_ENTRY(sip_request) link;
};

void sip_content_make(const struct sip_peer *peer, const struct sip_body *body,
                      struct sip_content *content)
{
    *content->type = '\0';
    sip_payload_init(&content->payload);
    if (!body)
        return;
    size_t size;
    content->payload.pl_data = sip_body_join(
        body, peer->kind == PEER_RFSS ? "P25 ISSI body boundary" : NULL, content->type, &size);
    content->payload.pl_len = size;
}

nta_leg_t *sip_open_leg(struct sip_peer *peer, const struct sip_outgoing *outgoing,
                        nta_request_f *callback, void *context)
{
    const char *from = outgoing->from ? outgoing->from : peer->sip->identity;
    const char *to = outgoing->to ? outgoing->to : outgoing->uri;
    if (!sip_uri_is_plain(from) || !sip_uri_is_plain(to) || !sip_uri_is_plain(outgoing->uri))
        return NULL;
    char call_id[40];
    snprintf(call_id, sizeof(call_id), "%08x%08x%08x", arc4random(), arc4random(), arc4random());
    return sip_leg_open(peer->sip->agent, outgoing->call_id ? outgoing->call_id : call_id, from, to,
                        callback, context);
}

nta_outgoing_t *sip_transmit(struct sip_peer *peer, nta_leg_t *leg,
                             const struct sip_outgoing *outgoing, nta_response_f *callback,
                             void *context)
{
    const uint32_t number = MAX(outgoing->sequence, 1);
    const bool rfss = peer->kind == PEER_RFSS;
    char branch[64], sequence[48], via[64];
    snprintf(branch, sizeof(branch), "z9hG4bK%08x%08x" SEQUENCE_MARK "%u", arc4random(),
             arc4random(), number);
    snprintf(sequence, sizeof(sequence), "%u %s", number, outgoing->method);
    /* An RFSS is known by the domain in its Via. */
    snprintf(via, sizeof(via), "SIP/2.0/UDP %s", peer->sip->config->rfss.domain);
    struct sip_content content;
    sip_content_make(peer, outgoing->body, &content);
    nta_outgoing_t *transaction = nta_outgoing_tcreate(
        leg, callback, context, URL_STRING_MAKE(peer->next_hop), sip_method_code(outgoing->method),
        outgoing->method, URL_STRING_MAKE(outgoing->uri), NTATAG_BRANCH_KEY(branch),
        NTATAG_USER_VIA(rfss), TAG_IF(rfss, SIPTAG_VIA_STR(via)), SIPTAG_CSEQ_STR(sequence),
        TAG_IF(outgoing->headers && *outgoing->headers, SIPTAG_HEADER_STR(outgoing->headers)),
        SIP_CONTENT_TAGS(content), TAG_END());
    free(content.payload.pl_data);
    return transaction;
}

static void free_request(struct sip_request *request)
{
    LIST_REMOVE(request, link);
    loop_timer_stop(&request->failure);
    if (request->transaction)
        nta_outgoing_destroy(request->transaction);
    nta_leg_destroy(request->leg);
    free(request);
}

static void finish(struct sip_request *request, int status, const sip_t *response)
{
    if (request->answered)
        request->answered(request->context, status, response);
    free_request(request);
}

static int take_response(void *context, nta_outgoing_t *transaction, const sip_t *response)
{
    const int status = nta_outgoing_status(transaction);
    if (status >= 200)
        finish(context, status, response);
    return 0;
}

static void report_failure(void *context)
{
    finish(context, 503, NULL);
}

struct sip_request *sip_send(struct sip_peer *peer, const struct sip_outgoing *outgoing,
                             sip_answered *answered, void *context)
{
    struct sip_request *request = memory_zeroed(sizeof(*request));
    *request = (struct sip_request){.leg = sip_open_leg(peer, outgoing, NULL, NULL),
                                    .answered = answered,
                                    .context = context,
                                    .failure = {.fire = report_failure, .context = request}};
    LIST_INSERT_HEAD(&peer->sip->requests, request, link);
    if (request->leg)
        request->transaction = sip_transmit(peer, request->leg, outgoing, take_response, request);
    if (!request->transaction)
        loop_timer_start(peer->sip->daemon->loop, &request->failure, 0);
    return answered ? request : NULL;
}

void sip_abandon(struct sip_request *request)
{
    if (request)
        request->answered = NULL;
}

void sip_abandon_all(struct sip_service *sip)
{
    for (struct sip_request *next = LIST_FIRST(&sip->requests), *request; (request = next);) {
        next = LIST_NEXT(request, link);
        free_request(request);
    }
}
