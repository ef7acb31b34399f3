/* A configuration at work: its keys, its media plane and the calls on that. The daemon, `check`
 * and `replay` each have one. Only the control thread uses it. */
#pragma once

#include <sys/queue.h>

#include "lib/control/config/group.h"
#include "lib/control/gateway/keyring.h"
#include "lib/control/plane/plane.h"

struct live_call {
    struct call *call;
    struct group_keys *keys;
    const char *origin; /* "file", "socket", or the name of the service that added it */
    void *owner;        /* that service's own */
    const char *name;
    uint64_t serial;
    TAILQ_HEAD(, live_link) links;
    TAILQ_ENTRY(live_call) link;
};

struct gateway {
    struct config *config; /* a reload replaces it; its keys have gone to the keyring */
    struct call_context context;
    struct keyring *keyring;
    struct plane *plane;

    TAILQ_HEAD(, live_call) calls; /* by rising serial */
    void *calls_by_name, *calls_by_serial, *links_by_name;

    TAILQ_HEAD(, group) groups; /* by rising serial */
    void *groups_by_name;
    size_t group_count;
    uint64_t last_group_serial;
    TAILQ_HEAD(, group_watcher) group_watchers;
};

/* Takes the configuration, even on failure. With `offline` it opens no device. */
struct gateway *gateway_open(struct config *config, const struct offline_ops *offline,
                             struct error *error);
/* The same in two steps: the keys, and then the plane and the calls. */
struct gateway *gateway_create(struct config *config, struct error *error);
bool gateway_start(struct gateway *gateway, const struct offline_ops *offline, struct error *error);
/* False if the plane lost an mbuf. NULL is allowed. */
bool gateway_close(struct gateway *gateway);

/* Every counter by its name, or only those above zero. */
json_t *gateway_counters_to_json(const struct counters *counters, bool with_zeros);
