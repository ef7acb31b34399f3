/* Affiliation to the groups that we control (TS 24.379 9.2.2.3). Any user of a configured server
 * may affiliate: who is a member is that server's business. */
#include "base/memory.h"
#include "base/secret.h"
#include "lib/control/b2bua/mcptt/mcptt.h"
#include "lib/control/b2bua/mcptt/presence.h"
#include "lib/control/sip/notifier.h"
#include "lib/proto/sip/event.h"

struct presence_watch {
    struct sip_peer *peer;
    struct sip_notifier *notifier;
    char user[CALL_URI_MAX];
    struct presence_report published; /* the user's latest, to echo */
    LIST_ENTRY(presence_watch) link;
};

struct event_request {
    struct talkgroup *group;
    struct mcptt_info info;
    bool leaving;
};

static void close_watch(struct presence_watch *watch)
{
    LIST_REMOVE(watch, link);
    sip_notifier_close(watch->notifier);
    free(watch);
}

void members_forget(struct talkgroup *group)
{
    for (struct presence_watch *next = LIST_FIRST(&group->watches), *watch; (watch = next);) {
        next = LIST_NEXT(watch, link);
        if (watch->notifier)
            sip_notify(watch->notifier,
                       "Event: presence\r\nSubscription-State: terminated;reason=deactivated\r\n",
                       NULL);
        close_watch(watch);
    }
}

/* Finds or adds it. When the group has too many, the oldest goes. */
static struct presence_watch *watch_of(struct talkgroup *group, struct sip_peer *peer,
                                       const char *user)
{
    struct presence_watch *watch, *oldest = NULL;
    unsigned count = 0;
    LIST_FOREACH (watch, &group->watches, link) {
        if (watch->peer == peer && !strcasecmp(watch->user, user))
            return watch;
        oldest = watch;
        count++;
    }
    watch = memory_zeroed(sizeof(*watch));
    watch->peer = peer;
    snprintf(watch->user, sizeof(watch->user), "%s", user);
    LIST_INSERT_HEAD(&group->watches, watch, link);
    if (count >= 2 * GROUP_MAX_MEMBERS)
        close_watch(oldest);
    return watch;
}

static void notify(struct talkgroup *group, const struct presence_watch *watch, bool last)
{
    const struct presence_report *published = &watch->published;
    const struct presence presence = {
        .group = group->mcptt_id,
        .user = watch->user,
        .client =
            group_registry_find_member(group, watch->peer, watch->user) ? published->client : NULL,
        .publication = *published->publication ? published->publication : NULL,
    };
    char *document = presence_write(&presence), contact[MCPTT_CONTACT_MAX];
    char headers[MCPTT_HEADERS_MAX];
    mcptt_contact(watch->peer, false, contact);
    snprintf(headers, sizeof(headers),
             "Contact: %s\r\nEvent: presence\r\nSubscription-State: %s\r\n", contact,
             last ? "terminated;reason=timeout" : "active;expires=" FOR_EVER);
    struct sip_body body = {0};
    sip_body_add(&body, PIDF_TYPE, document, strlen(document));
    sip_notify(watch->notifier, headers, &body);
    secret_release(document);
}

/* False if it has refused the request. */
static bool read_event_request(struct b2bua *b2bua, struct sip_incoming *request,
                               struct event_request *event)
{
    const sip_t *message = request->message;
    const sip_expires_t *expires = message->sip_expires;
    struct error error;
    if (!sip_event_is(message, "presence")) {
        sip_reply_with(request, .status = 489, .headers = "Allow-Events: presence\r\n");
        return false;
    }
    if (!mcptt_info_read(&request->body, SERVICE_MCPTT, &event->info, &error)) {
        sip_reply_with(request, .status = 400, .warning = error.text);
        return false;
    }
    event->group = group_registry_find(b2bua, mcptt_id, event->info.request_uri);
    event->leaving = expires && !expires->ex_delta;
    if (!event->group || !event->group->config->sip.controlling || !*event->info.calling_user)
        sip_reply_with(request, .status = message->sip_to->a_tag ? 481 : 403);
    else if (!event->leaving && (!expires || expires->ex_delta < UINT32_MAX - 1)) /* it clips */
        sip_reply_with(request, .status = 423, .headers = "Min-Expires: " FOR_EVER "\r\n");
    else
        return true;
    return false;
}

void members_take_publish(void *b2bua, struct sip_incoming *request)
{
    struct event_request event;
    if (!read_event_request(b2bua, request, &event))
        return;
    const char *user = event.info.calling_user;
    const struct sip_part *part = sip_body_find(&request->body, PIDF_TYPE);
    struct presence_report report = {0};
    struct error error = {"the presence document is missing"};
    if (part ? !presence_read(part, user, &report, &error) : !event.leaving) {
        sip_reply_with(request, .status = 400, .warning = error.text);
        return;
    }
    struct sip_peer *peer = request->peer;
    if (!group_registry_set_member(event.group, peer, user,
                                   report.affiliated && !event.leaving ? UINT32_MAX : 0)) {
        sip_reply_with(request, .status = 486, .warning = "102 too many simultaneous affiliations");
        return;
    }
    char headers[80];
    snprintf(headers, sizeof(headers), "SIP-ETag: %08x\r\nExpires: %s\r\n", arc4random(),
             event.leaving ? "0" : FOR_EVER);
    sip_reply_with(request, .status = 200, .headers = headers);
    struct presence_watch *watch = watch_of(event.group, peer, user);
    watch->published = report;
    if (watch->notifier)
        notify(event.group, watch, false);
}

void members_take_subscribe(void *b2bua, struct sip_incoming *request)
{
    struct event_request event;
    if (!read_event_request(b2bua, request, &event))
        return;
    struct presence_watch *watch = watch_of(event.group, request->peer, event.info.calling_user);
    if (!request->message->sip_to->a_tag) {
        sip_notifier_close(watch->notifier);
        watch->notifier = sip_notifier_open(request);
    } else if (!watch->notifier || !sip_notifier_owns(watch->notifier, request)) {
        sip_reply_with(request, .status = 481);
        return;
    }
    char contact[MCPTT_CONTACT_MAX], headers[MCPTT_HEADERS_MAX];
    mcptt_contact(request->peer, false, contact);
    snprintf(headers, sizeof(headers), "Contact: %s\r\nExpires: %s\r\n", contact,
             event.leaving ? "0" : FOR_EVER);
    sip_reply_with(request, .status = 200, .headers = headers);
    notify(event.group, watch, event.leaving);
    if (event.leaving) {
        sip_notifier_close(watch->notifier);
        watch->notifier = NULL;
    }
}
