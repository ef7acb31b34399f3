/* The GMS's end of subscriptions to groups (RFC 6665, RFC 5875): the gateway's, as a partner GMS,
 * and the lab's. It belongs to the agent's thread. */
#pragma once

#include <sys/queue.h>

#include "lib/proto/gms/request.h"

enum { GMS_WATCHER_LIMIT = 65536, GMS_LONGEST_EXPIRY = 3600 };

struct nta_agent_s;
struct gms_notifier;

/* One subscriber to one group. */
struct gms_watcher {
    struct gms_request request;
    bool asserted; /* it came with a P-Asserted-Identity */
    struct xml_keys keys;
    void *owner; /* the caller's */
    TAILQ_ENTRY(gms_watcher) link;
};

TAILQ_HEAD(gms_watchers, gms_watcher);

struct gms_notifier_ops {
    /* Optional; without it a CSK is refused. */
    bool (*open_csk)(void *context, const struct sip_part *message, struct xml_keys *keys,
                     struct error *error);
    /* For a new subscription and for each renewal: a SIP status, or 0 for no answer at all. */
    int (*admit)(void *context, struct gms_watcher *watcher);
    /* After a 200, it is owed the full state. */
    void (*admitted)(void *context, struct gms_watcher *watcher);
    /* Optional. How it answered a NOTIFY. */
    void (*answered)(void *context, struct gms_watcher *watcher, int status);
    /* It is about to be freed. */
    void (*left)(void *context, struct gms_watcher *watcher);
};

/* It takes all of the agent's requests that belong to no dialog. */
struct gms_notifier *gms_notifier_create(struct nta_agent_s *agent,
                                         const struct gms_notifier_ops *ops, void *context);
/* NULL is allowed. */
void gms_notifier_destroy(struct gms_notifier *notifier);

struct gms_watchers *gms_notifier_watchers(struct gms_notifier *notifier);
size_t gms_notifier_count(const struct gms_notifier *notifier);

/* Drops the watchers that have not renewed in time. */
void gms_notifier_sweep(struct gms_notifier *notifier);

/* Signs a body, and sends a copy in a NOTIFY. While the last NOTIFY is unanswered, only the newest
 * one waits (RFC 5875 4.7). */
void gms_watcher_send(struct gms_watcher *watcher, struct sip_body *body);
/* The same with a notice of the full state, whose document it frees. */
void gms_watcher_notify(struct gms_watcher *watcher, xmlNode *notice);
