/* The gateway affiliates once for all its radios (TS 23.283 10.5.8): a PUBLISH, a SUBSCRIBE that
 * shows whether it took, and for a chat group the INVITE that joins it. */
#include <nettle/sha2.h>

#include "base/secret.h"
#include "base/text.h"
#include "lib/control/b2bua/mcptt/mcptt.h"
#include "lib/control/b2bua/mcptt/presence.h"
#include "lib/proto/sip/event.h"

static struct registration *registration_of(struct talkgroup *group)
{
    return &group->sides[SIDE_MCPTT].registration;
}

static const char *our_user(const struct talkgroup *group)
{
    return group->b2bua->daemon->gateway->context.identity;
}

/* A name-based UUID, so that a restart does not leave a second client affiliated. */
static void write_client_id(const char *user, char *out, size_t capacity)
{
    uint8_t digest[16];
    struct sha256_ctx hash;
    sha256_init(&hash);
    sha256_update(&hash, strlen(user), (const uint8_t *)user);
    sha256_digest(&hash, sizeof(digest), digest);
    char hex[2 * sizeof(digest) + 1];
    text_to_hex(digest, sizeof(digest), hex);
    snprintf(out, capacity, "urn:uuid:%.8s-%.4s-8%.3s-8%.3s-%.12s", hex, hex + 8, hex + 13,
             hex + 17, hex + 20);
}

/* Adds the mcptt-info, and releases `document`. */
static struct sip_request *send_event_request(struct talkgroup *group, struct sip_outgoing request,
                                              const char *type, char *document,
                                              sip_answered *answered)
{
    struct sip_peer *server = group->sides[SIDE_MCPTT].owner;
    struct mcptt_info info = {0};
    memcpy(info.request_uri, group->mcptt_id, CALL_URI_MAX);
    memcpy(info.calling_user, our_user(group), CALL_URI_MAX);
    char *info_text = mcptt_info_write(&info), headers[MCPTT_HEADERS_MAX];
    struct sip_body body = {0};
    sip_body_add(&body, MCPTT_INFO_TYPE, info_text, strlen(info_text));
    sip_body_add(&body, type, document, strlen(document));
    mcptt_headers(server, request.headers, headers);
    request.uri = server->config->controlling;
    request.headers = headers;
    request.body = &body;
    struct sip_request *sent = sip_send(server, &request, answered, group);
    secret_release(info_text);
    secret_release(document);
    return sent;
}

static void take_publish_response(void *context, int status, const sip_t *response)
{
    struct talkgroup *group = context;
    struct registration *registration = registration_of(group);
    registration->request = NULL;
    registration->accepted = status < 300;
    if (registration->accepted) {
        group_registry_wait(group, SIDE_MCPTT, 0);
        return;
    }
    if (!registration->failures)
        log_warning("group %s: %s has not affiliated us: %d", group->name,
                    group->sides[SIDE_MCPTT].owner->name, status);
    group_registry_retry(group, SIDE_MCPTT);
}

static struct sip_request *publish(struct talkgroup *group, bool affiliate)
{
    char client[64], id[24];
    write_client_id(our_user(group), client, sizeof(client));
    snprintf(id, sizeof(id), "%08x%08x", arc4random(), arc4random());
    const struct presence presence = {group->mcptt_id, our_user(group), affiliate ? client : NULL,
                                      id};
    const struct sip_outgoing request = {
        "PUBLISH", .headers = affiliate ? "Event: presence\r\nExpires: " FOR_EVER "\r\n"
                                        : "Event: presence\r\nExpires: 0\r\n"};
    return send_event_request(group, request, PIDF_TYPE, presence_write(&presence),
                              affiliate ? take_publish_response : NULL);
}

/* A server that takes no subscription leaves the affiliation unconfirmed, but usable. */
static void subscribe(struct talkgroup *group)
{
    struct registration *registration = registration_of(group);
    void **index = &group->b2bua->registry.by_subscription;
    group_registry_unindex(index, registration->call_id);
    group_registry_new_call_id(registration);
    group_registry_index(index, registration->call_id);
    registration->subscribed = true;
    char contact[MCPTT_CONTACT_MAX], headers[MCPTT_CONTACT_MAX + 128];
    mcptt_contact(group->sides[SIDE_MCPTT].owner, false, contact);
    snprintf(headers, sizeof(headers),
             "Contact: %s\r\nEvent: presence\r\nExpires: " FOR_EVER "\r\nAccept: " PIDF_TYPE "\r\n",
             contact);
    const struct sip_outgoing request = {"SUBSCRIBE", .headers = headers,
                                         .call_id = registration->call_id};
    send_event_request(group, request, FILTER_TYPE, presence_write_filter(our_user(group)), NULL);
}

static void join_chat(struct talkgroup *group)
{
    struct session_result refusal;
    struct b2bua_call *call = b2bua_call_for_group(group, NULL, &refusal);
    if (call)
        b2bua_call_invite_side(call, SIDE_MCPTT);
    else
        group_registry_retry(group, SIDE_MCPTT);
}

void affiliation_keep(struct talkgroup *group)
{
    struct registration *registration = registration_of(group);
    const nanos now = clock_read(CLOCK_MONOTONIC);
    const nanos lifetime = group->sides[SIDE_MCPTT].owner->config->affiliate_every;
    if (group->config->sip.affiliate && (!registration->accepted || now >= registration->renewal)) {
        registration->renewal = now + lifetime; /* in case the server has restarted unnoticed */
        registration->request = publish(group, true);
        return;
    }
    if (group->config->sip.affiliate) {
        group_registry_wait(group, SIDE_MCPTT, registration->renewal - now);
        if (!registration->subscribed)
            subscribe(group);
    }
    if (group->config->sip.chat)
        join_chat(group);
}

void affiliation_lost(struct talkgroup *group)
{
    struct registration *registration = registration_of(group);
    registration->accepted = registration->confirmed = false;
    group_registry_retry(group, SIDE_MCPTT);
}

void affiliation_forget(struct talkgroup *group, bool withdraw)
{
    group_registry_unindex(&group->b2bua->registry.by_subscription,
                           registration_of(group)->call_id);
    if (withdraw)
        publish(group, false);
}

static void take_report(struct talkgroup *group, const struct presence_report *report)
{
    struct registration *registration = registration_of(group);
    if (!report->affiliated) {
        log_info("group %s: its server does not list us as affiliated", group->name);
        affiliation_lost(group);
    } else if (!registration->confirmed) {
        registration->accepted = registration->confirmed = true;
        registration->failures = 0;
    }
}

void affiliation_take_notify(void *context, struct sip_incoming *request)
{
    struct b2bua *b2bua = context;
    struct talkgroup *group =
        group_registry_search(&b2bua->registry.by_subscription, request->message->sip_call_id->i_id,
                              offsetof(struct talkgroup, sides[SIDE_MCPTT].registration.call_id));
    if (!group || group->sides[SIDE_MCPTT].owner != request->peer) {
        sip_reply_with(request, .status = 481);
        return;
    }
    const struct sip_part *part = sip_body_find(&request->body, PIDF_TYPE);
    struct presence_report report;
    struct error error;
    if (part && !presence_read(part, our_user(group), &report, &error)) {
        sip_reply_with(request, .status = 400, .warning = error.text);
        return;
    }
    if (sip_event_read_state(request->message).terminated) {
        registration_of(group)->subscribed = false;
        affiliation_lost(group);
    } else if (part) {
        take_report(group, &report);
    }
    sip_reply_with(request, .status = 200);
}
