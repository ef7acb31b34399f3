/* One subscription to one group at a GMS: the SIP dialog alone (RFC 6665, RFC 5875). Its owner
 * decides when to renew it and when to try again. It belongs to the agent's thread. */
#pragma once

#include "lib/proto/gms/notice.h"
#include "lib/proto/gms/problem.h"
#include "lib/proto/gms/request.h"
#include "lib/proto/sip/event.h"

struct nta_agent_s;
struct tport_s;
struct gms_subscription;

struct gms_answer {
    enum gms_problem problem;
    struct error error;
    bool silent;          /* nobody answered at all */
    bool forgotten;       /* the GMS no longer knows this subscription */
    unsigned expires;     /* seconds */
    unsigned retry_after; /* the same; 0 if it says nothing */
    struct tport_s *connection;
};

struct gms_notification {
    enum gms_problem problem;
    struct error error;
    struct gms_notice notice; /* the owner may take it, leaving zeros */
    struct sip_event_state state;
    char *redirect; /* a KRR that the owner wants sent back, from malloc */
};

/* Either may destroy the subscription. */
struct gms_subscription_ops {
    void (*answered)(void *context, const struct gms_answer *answer);
    void (*notified)(void *context, struct gms_notification *notification);
};

/* It must outlive its subscriptions. */
struct gms_subscriber {
    struct nta_agent_s *agent;
    const char *route;    /* every request goes there, whatever address the GMS names */
    const char *target;   /* the GMS's public service identity */
    const char *identity; /* ours */
    const struct gms_subscription_ops *ops;
};

/* The CSK that hides a subscription's XML, and the I_MESSAGE that uploads it. */
struct gms_csk {
    struct xml_keys keys;
    uint8_t *message;
    size_t size;
};

/* Sends nothing yet. */
struct gms_subscription *gms_subscription_create(const struct gms_subscriber *subscriber,
                                                 const char *group_id, void *context);
/* NULL is allowed. With `unsubscribe` it tells the GMS. */
void gms_subscription_destroy(struct gms_subscription *subscription, bool unsubscribe);

/* Subscribes or renews. Only the first may have a CSK. If it is true, `answered` follows. */
bool gms_subscription_send(struct gms_subscription *subscription, const struct gms_request *request,
                           const struct gms_csk *csk, unsigned expires);
