/* Group registration: ours with a group's home, and serving RFSSs' with us. */
#include "lib/control/b2bua/issi/issi.h"

enum { DEFAULT_SECONDS = 86400, LONGEST_SECONDS = 864000, HEADERS_MAX = 256 };

/* The Contact's own time goes before the message's (RFC 3261 10.2.1.1). */
static unsigned long read_expiry(const sip_t *message, unsigned long fallback)
{
    const sip_contact_t *contact = message->sip_contact;
    if (contact && contact->m_expires)
        return strtoul(contact->m_expires, NULL, 10);
    return message->sip_expires ? message->sip_expires->ex_delta : fallback;
}

/* The home's group profile is not read: the configuration says all that we need of it. */
static void take_response(void *context, int status, const sip_t *response)
{
    struct talkgroup *group = context;
    struct talkgroup_side *side = &group->sides[SIDE_LMR];
    side->registration.request = NULL;
    side->registration.accepted = status < 300;
    if (status >= 300) {
        if (!side->registration.failures)
            log_warning("group %s: %s has not registered us: %d", group->name, side->owner->name,
                        status);
        group_registry_retry(group, SIDE_LMR);
        return;
    }
    const unsigned long asked = side->owner->config->register_expires / SECOND;
    const unsigned long granted = MIN(read_expiry(response, asked), asked);
    side->registration.failures = 0;
    group_registry_wait(group, SIDE_LMR, (nanos)MAX(granted, 2) * SECOND / 2);
}

static struct sip_request *send_register(struct talkgroup *group, nanos time)
{
    struct talkgroup_side *side = &group->sides[SIDE_LMR];
    if (!*side->registration.call_id)
        group_registry_new_call_id(&side->registration);
    char home[ISSI_URI_MAX], name[ISSI_URI_MAX], contact[ISSI_URI_MAX], headers[HEADERS_MAX];
    snprintf(home, sizeof(home), "sip:%s", side->owner->config->rfss.domain);
    snprintf(headers, sizeof(headers), "Contact: <%s>\r\nExpires: %ld\r\n" ISSI_ACCEPT,
             issi_group_uri(group, issi_our_domain(group->b2bua), contact), (long)(time / SECOND));
    issi_group_uri(group, ISSI_NETWORK, name);
    const struct sip_outgoing request = {.method = "REGISTER",
                                         .uri = home,
                                         .from = name,
                                         .to = name,
                                         .headers = headers,
                                         .call_id = side->registration.call_id,
                                         .sequence = ++side->registration.sequence};
    return sip_send(side->owner, &request, time ? take_response : NULL, group);
}

void issi_registration_keep(struct talkgroup *group)
{
    struct talkgroup_side *side = &group->sides[SIDE_LMR];
    side->registration.request = send_register(group, side->owner->config->register_expires);
}

void issi_registration_forget(struct talkgroup *group, bool withdraw)
{
    if (withdraw)
        send_register(group, 0);
}

static void accept_registration(struct talkgroup *group, struct sip_incoming *request,
                                unsigned long seconds)
{
    enum { CLEAR_ONLY = 1, SECURE_ONLY = 2, BOTH = 3 };
    const struct call_config *call = &group->config->call;
    const bool secure = *call->lmr.key || call->carriage == CARRY_END_TO_END;
    char profile[128], contact[ISSI_URI_MAX], headers[HEADERS_MAX];
    const int size =
        snprintf(profile, sizeof(profile),
                 "g-as:1\r\ng-p:1\r\ng-ec:1\r\ng-ep:1\r\ng-h:0\r\ng-c:0\r\ng-in:1\r\ng-s:%d\r\n"
                 "g-ic:0\r\ng-ics:0\r\n",
                 !secure                  ? CLEAR_ONLY
                 : call->lmr.accept_clear ? BOTH
                                          : SECURE_ONLY);
    snprintf(headers, sizeof(headers), "Contact: <%s>\r\nExpires: %lu\r\n",
             issi_group_uri(group, request->peer->config->rfss.domain, contact), seconds);
    struct sip_body body = {0};
    sip_body_add(&body, ISSI_BODY_TYPE, profile, size);
    sip_reply_with(request, .status = 200, .headers = seconds ? headers : "Expires: 0\r\n",
                   .body = seconds ? &body : NULL);
}

void issi_registration_take(void *b2bua, struct sip_incoming *request)
{
    const url_t *target = request->message->sip_to->a_url;
    struct talkgroup *group = issi_read_group(b2bua, target);
    struct sip_peer *peer = request->peer;
    const unsigned long seconds =
        MIN(read_expiry(request->message, DEFAULT_SECONDS), LONGEST_SECONDS);
    if (issi_read_unit(target)) { /* an interworking function has no roaming units */
        sip_reply_with(request, .status = 403,
                       .warning = "TIA-P25-ISSI-1C:Procedure not supported");
    } else if (!group || group->sides[SIDE_LMR].owner) {
        sip_reply_with(request, .status = 404, .warning = ISSI_UNKNOWN_GROUP);
    } else if (!group_registry_set_member(group, peer, "", (int64_t)seconds)) {
        sip_reply_with(request, .status = 606, .warning = ISSI_NO_RTP_RESOURCE);
    } else {
        accept_registration(group, request, seconds);
        struct b2bua_call *call = group->call;
        if (call && !seconds)
            b2bua_call_drop_leg(call, SIDE_LMR, peer);
        else if (call && b2bua_call_is_under_way(call))
            b2bua_call_invite_side(call, SIDE_LMR);
    }
}
