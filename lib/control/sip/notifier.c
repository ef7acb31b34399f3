#include "lib/control/sip/notifier.h"

#include "base/memory.h"
#include "lib/control/sip/private.h"

struct sip_notifier {
    struct sip_peer *peer;
    nta_leg_t *leg;
    uint32_t sequence;
};

struct sip_notifier *sip_notifier_open(struct sip_incoming *subscribe)
{
    struct sip_notifier *notifier = memory_zeroed(sizeof(*notifier));
    notifier->peer = subscribe->peer;
    notifier->leg = sip_accept_leg(subscribe, sip_take_request, subscribe->peer->sip);
    return notifier;
}

bool sip_notifier_owns(const struct sip_notifier *notifier, const struct sip_incoming *request)
{
    const char *tag = request->message->sip_to->a_tag;
    return request->peer == notifier->peer && tag &&
           !strcasecmp(tag, nta_leg_get_tag(notifier->leg));
}

void sip_notify(struct sip_notifier *notifier, const char *headers, const struct sip_body *body)
{
    const struct sip_outgoing notify = {"NOTIFY", .headers = headers, .body = body,
                                        .sequence = ++notifier->sequence};
    nta_outgoing_t *transaction = sip_transmit(notifier->peer, notifier->leg, &notify, NULL, NULL);
    if (transaction)
        nta_outgoing_destroy(transaction); /* the stack still repeats it until it is answered */
}

void sip_notifier_close(struct sip_notifier *notifier)
{
    if (notifier)
        nta_leg_destroy(notifier->leg);
    free(notifier);
}
