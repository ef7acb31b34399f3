#include "lib/proto/gms/subscription.h"

#include <sofia-sip/sip_status.h>
#include <sofia-sip/tport.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "base/util.h"
#include "keys/kms/redirect.h"
#include "lib/proto/sip/leg.h"
#include "lib/proto/sip/stack.h"

const char *const gms_problem_names[GMS_PROBLEM_COUNT] = {
    [GMS_NO_PROBLEM] = "none",
    [GMS_UNREACHABLE] = "unreachable",
    [GMS_TIMED_OUT] = "timed_out",
    [GMS_UNTRUSTED_TLS] = "untrusted_tls",
    [GMS_REFUSED] = "refused",
    [GMS_OVERSIZED] = "oversized",
    [GMS_BAD_XML] = "bad_xml",
    [GMS_BAD_MESSAGE] = "bad_message",
    [GMS_WRONG_KMS] = "wrong_kms",
    [GMS_WRONG_SIGNER] = "wrong_signer",
    [GMS_WRONG_RECIPIENT] = "wrong_recipient",
    [GMS_BAD_SIGNATURE] = "bad_signature",
    [GMS_NO_IDENTITY_KEY] = "no_identity_key",
    [GMS_WRONG_GROUP] = "wrong_group",
    [GMS_DUPLICATE_ID] = "duplicate_id",
    [GMS_REPLAYED] = "replayed",
    [GMS_OVERLOADED] = "overloaded",
    [GMS_LOCAL] = "local",
};

struct gms_subscription {
    const struct gms_subscriber *subscriber;
    const char *group_id;
    void *context;
    nta_leg_t *leg;
    nta_outgoing_t *outgoing;
    unsigned asked_expires;
    struct xml_keys keys;
};

static enum gms_problem read_notice(const struct gms_subscription *subscription, const sip_t *sip,
                                    struct gms_notice *notice, struct error *error)
{
    if (sip->sip_payload && sip->sip_payload->pl_len > GMS_BODY_MAX) {
        error_set(error, "it is larger than the limit of %d bytes", GMS_BODY_MAX);
        return GMS_OVERSIZED;
    }
    struct sip_body body;
    if (!sip_read_body(sip, &body, error))
        return GMS_BAD_XML;
    const struct sip_part *part = sip_body_find(&body, GMS_NOTICE_TYPE);
    if (!part) {
        error_set(error, "its body is not " GMS_NOTICE_TYPE);
        return body.count ? GMS_BAD_XML : GMS_NO_PROBLEM;
    }
    if (!gms_body_verify(&body, part, &subscription->keys, error))
        return GMS_BAD_SIGNATURE;
    xmlDoc *document = xml_parse(part->octets, part->size, GMS_BODY_MAX, error);
    xmlNode *root = document ? xmlDocGetRootElement(document) : NULL;
    const bool read = root && xml_encrypt_open(&subscription->keys, root, error) &&
                      gms_notice_read(root, subscription->group_id, notice, error);
    xmlFreeDoc(document);
    return read ? GMS_NO_PROBLEM : GMS_BAD_XML;
}

static int status_for(const struct gms_notification *notification)
{
    if (notification->redirect)
        return 488;
    switch (notification->problem) {
    case GMS_NO_PROBLEM:
        return 200;
    case GMS_OVERSIZED:
        return 413;
    case GMS_BAD_SIGNATURE:
        return 403;
    case GMS_OVERLOADED:
        return 500;
    default:
        return 400;
    }
}

static int take_request(void *context, nta_leg_t *leg, nta_incoming_t *incoming, const sip_t *sip)
{
    struct gms_subscription *subscription = context;
    if (sip->sip_request->rq_method != sip_method_notify)
        return 501;
    if (!sip_event_is(sip, GMS_EVENT))
        return 489;
    if (!nta_leg_get_rtag(leg)) { /* it has overtaken the 200 */
        nta_leg_rtag(leg, sip->sip_from->a_tag);
        nta_leg_server_route(leg, sip->sip_record_route, sip->sip_contact);
    }
    struct gms_notification notification = {.state = sip_event_read_state(sip)};
    notification.problem =
        read_notice(subscription, sip, &notification.notice, &notification.error);
    if (notification.problem)
        error_prefix(&notification.error, "a NOTIFY is refused");
    subscription->subscriber->ops->notified(subscription->context, &notification);

    const char *redirect = notification.redirect;
    nta_incoming_treply(incoming, status_for(&notification), NULL,
                        TAG_IF(redirect, SIPTAG_CONTENT_TYPE_STR(KMS_REDIRECT_CONTENT_TYPE)),
                        TAG_IF(redirect, SIPTAG_PAYLOAD_STR(redirect)), TAG_END());
    nta_incoming_destroy(incoming);
    gms_notice_clear(&notification.notice);
    free(notification.redirect);
    return 0;
}

/* The GMS's KMS is pinned and we have one for each user, so there is no other pair to try. */
static void explain_redirect(const sip_t *sip, struct gms_answer *answer)
{
    struct kms_redirect *redirect = memory_zeroed(sizeof(*redirect));
    struct error ignored;
    if (sip->sip_payload && kms_redirect_read(sip->sip_payload->pl_data, sip->sip_payload->pl_len,
                                              NULL, 0, redirect, &ignored)) {
        const struct kms_list *ours = &redirect->sides[KMS_INITIATOR].acceptable;
        const struct kms_list *theirs = &redirect->sides[KMS_RECEIVER].acceptable;
        answer->problem = GMS_WRONG_KMS;
        error_set(&answer->error,
                  "it refuses the KMSs of our CSK, and prefers %.200s for us and %.200s for itself",
                  ours->count ? ours->uris[0] : "none", theirs->count ? theirs->uris[0] : "none");
        kms_redirect_clear(redirect);
    }
    free(redirect);
}

static void explain_failure(int status, const sip_t *sip, struct gms_answer *answer)
{
    if (sip && !nta_sip_is_internal(sip)) {
        const bool of_server = status == 408 || (status >= 502 && status <= 504);
        answer->problem = of_server ? GMS_UNREACHABLE : GMS_REFUSED;
        answer->retry_after = sip->sip_retry_after ? sip->sip_retry_after->af_delta : 0;
        error_set(&answer->error, "SUBSCRIBE got %d %.100s", status, sip->sip_status->st_phrase);
        if (status == 488)
            explain_redirect(sip, answer);
        return;
    }
    const char *tls = sip_stack_tls_failure();
    answer->silent = true;
    answer->problem = status == 408 ? GMS_TIMED_OUT : GMS_UNREACHABLE;
    error_set(&answer->error, "%s",
              status == 408 ? "no answer to SUBSCRIBE in time" : "the connection failed");
    if (tls) {
        answer->problem = GMS_UNTRUSTED_TLS;
        error_set(&answer->error, "%s", tls);
    }
}

static int take_response(void *context, nta_outgoing_t *outgoing, const sip_t *sip)
{
    struct gms_subscription *subscription = context;
    const int status = nta_outgoing_status(outgoing);
    if (status < 200)
        return 0;
    struct gms_answer answer = {.connection = nta_outgoing_transport(outgoing)};
    if (status < 300) {
        if (!nta_leg_get_rtag(subscription->leg)) {
            nta_leg_rtag(subscription->leg, sip->sip_to->a_tag);
            nta_leg_client_route(subscription->leg, sip->sip_record_route, sip->sip_contact);
        }
        answer.expires = sip_event_expires(sip, subscription->asked_expires);
    } else {
        explain_failure(status, sip, &answer);
        answer.forgotten = status == 481 && nta_leg_get_rtag(subscription->leg);
    }
    subscription->outgoing = NULL;
    subscription->subscriber->ops->answered(subscription->context, &answer);
    tport_unref(answer.connection);
    nta_outgoing_destroy(outgoing);
    return 0;
}

static nta_outgoing_t *send_subscribe(struct gms_subscription *subscription, su_home_t *home,
                                      unsigned expires, const char *headers,
                                      struct gms_payload payload)
{
    const struct gms_subscriber *subscriber = subscription->subscriber;
    const char *contact = su_sprintf(
        home, "<%s>;%s", url_as_string(home, nta_agent_contact(subscriber->agent)->m_url),
        SERVICE_TAG("mcptt"));
    return nta_outgoing_tcreate(
        subscription->leg, take_response, subscription, URL_STRING_MAKE(subscriber->route),
        SIP_METHOD_SUBSCRIBE, NULL, SIPTAG_CONTACT_STR(contact), SIPTAG_EVENT_STR(GMS_EVENT),
        SIPTAG_ACCEPT_STR(subscription->keys.present ? GMS_NOTICE_TYPE
                              ", multipart/mixed, " SIGNATURES_TYPE
                                                     : GMS_NOTICE_TYPE),
        SIPTAG_EXPIRES_STR(su_sprintf(home, "%u", expires)),
        SIPTAG_USER_AGENT_STR("Crossband/" CROSSBAND_VERSION),
        TAG_IF(headers, SIPTAG_HEADER_STR(headers)), SIPTAG_CONTENT_TYPE_STR(payload.type),
        SIPTAG_PAYLOAD(payload.octets), TAG_END());
}

bool gms_subscription_send(struct gms_subscription *subscription, const struct gms_request *request,
                           const struct gms_csk *csk, unsigned expires)
{
    su_home_t home[1] = {SU_HOME_INIT(home)};
    struct sip_body body = {0};
    if (csk && csk->message)
        subscription->keys = csk->keys;
    gms_request_write(home, request, &subscription->keys, &body);
    if (csk && csk->message)
        sip_body_add(&body, MIKEY_TYPE, csk->message, csk->size);
    const char *headers =
        request->role == GMS_AS_CLIENT
            ? "P-Preferred-Service: " GMS_SERVICE
            : su_sprintf(home, "P-Asserted-Identity: <%s>\r\nP-Asserted-Service: " GMS_SERVICE,
                         subscription->subscriber->identity);
    sip_stack_tls_failure(); /* any so far was somebody else's */
    if (subscription->outgoing)
        nta_outgoing_destroy(subscription->outgoing);
    subscription->asked_expires = expires;
    subscription->outgoing = subscription->leg ? send_subscribe(subscription, home, expires,
                                                                headers, gms_body_join(home, &body))
                                               : NULL;
    su_home_deinit(home);
    return subscription->outgoing != NULL;
}

struct gms_subscription *gms_subscription_create(const struct gms_subscriber *subscriber,
                                                 const char *group_id, void *context)
{
    struct gms_subscription *subscription = memory_zeroed(sizeof(*subscription));
    *subscription = (struct gms_subscription){subscriber, group_id, .context = context};
    /* Whoever can guess a dialog's names can send it a NOTIFY, so they are properly random. */
    uint8_t random[16];
    char name[2 * sizeof(random) + 1];
    secret_random(random, sizeof(random));
    text_to_hex(random, sizeof(random), name);
    subscription->leg = sip_leg_open(subscriber->agent, name, subscriber->identity,
                                     subscriber->target, take_request, subscription);
    return subscription;
}

void gms_subscription_destroy(struct gms_subscription *subscription, bool unsubscribe)
{
    if (!subscription)
        return;
    if (subscription->outgoing)
        nta_outgoing_destroy(subscription->outgoing);
    if (unsubscribe && subscription->leg && nta_leg_get_rtag(subscription->leg)) {
        su_home_t home[1] = {SU_HOME_INIT(home)};
        nta_outgoing_t *last = send_subscribe(subscription, home, 0, NULL, (struct gms_payload){0});
        if (last)
            nta_outgoing_destroy(last);
        su_home_deinit(home);
    }
    nta_leg_destroy(subscription->leg);
    secret_free(subscription, sizeof(*subscription));
}
