/* What live and offline planes have in common. It belongs to the control thread. */
#pragma once

#include "lib/control/plane/dispatch.h"

/* The control thread's record of one UDP port. */
struct port_claim {
    struct call *call;
    struct rte_flow *rule;
    /* Only while a change is being checked. */
    bool leaving;
    const struct call *wanted_by;
};

/* Where the two kinds differ. */
struct plane_type {
    /* Has the worker serve its command ring, soon or at once. */
    void (*wake)(struct plane *plane, unsigned worker);
    /* Stops the workers, which first empty their rings, and frees what the kind added, even after
     * a start that failed. False if an mbuf was not returned. */
    bool (*stop)(struct plane *plane);
    unsigned (*spurts)(const struct plane *plane);
    /* The rest are optional. */
    struct rte_flow *(*steer)(struct plane *plane, unsigned device, const struct endpoint *local,
                              unsigned worker);
    void (*unsteer)(struct plane *plane, unsigned device, struct rte_flow *rule);
    bool (*next_event)(struct plane *plane, struct call_event *event);
    void (*add_counters)(struct plane *plane, struct counters *total);
    void (*add_status)(struct plane *plane, struct plane_status *status);
};

/* The first member of each kind. */
struct plane {
    const struct plane_type *type;
    struct plane_config config;
    struct network network;
    struct port_claim *claims[MAX_LOCAL_ADDRESSES]; /* each by UDP port */
    unsigned worker_count;
    struct worker *workers[PLANE_MAX_WORKERS];
    struct dispatcher *dispatchers; /* by worker */
    void *placements;               /* a tree, by call */
    struct worker_modes modes;
    int descriptor;
    struct placement *tapped_call;
    struct rte_ring *tapped; /* of the latest capture */
    uint32_t capture;
};

/* Checks the configuration and creates the workers, in `size` octets of zeros. */
struct plane *plane_create(const struct plane_type *type, size_t size, bool offline,
                           const struct plane_config *config, const struct call_context *calls,
                           struct error *error);

/* placement.c */

/* NULL if the call is not on the plane. */
struct placement *plane_placement(const struct plane *plane, struct call *call);
void plane_free_placement(struct plane *plane, struct placement *placement);
void plane_remove_all_calls(struct plane *plane);

/* tap.c. The tapped call is being removed. */
void plane_forget_tap(struct plane *plane);
