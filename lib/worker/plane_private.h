/* What live and offline planes have in common. It belongs to the control thread. */
#pragma once

#include "lib/worker/worker.h"

/* The control thread's record of one UDP port. */
struct claim {
    struct call *call;
    struct rte_flow *rule;
    uint8_t worker;
    /* Only while a change is being checked. */
    bool leaving;
    const struct call *wanted_by;
};

typedef void worker_task(struct worker *worker, void *context);

/* Where the two kinds differ. */
struct plane_type {
    /* Runs the task on each worker, and returns when all have. */
    void (*run)(struct plane *plane, worker_task *task, void *context);
    /* Stops the workers and frees what the kind added, even after a start that failed. False if an
     * mbuf was not returned. */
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
    struct claim *claims[MAX_SITES]; /* each by UDP port */
    unsigned worker_count;
    struct worker *workers[PLANE_MAX_WORKERS];
    unsigned worker_calls[PLANE_MAX_WORKERS];
    bool standby, draining;
    int descriptor;
    struct call *tapped_call;
    struct rte_ring *tapped;
};

/* Checks the configuration and creates the workers, in `size` octets of zeros. */
struct plane *plane_create(const struct plane_type *type, size_t size, bool offline,
                           const struct plane_config *config, const struct call_context *calls,
                           struct error *error);

void plane_remove_all_calls(struct plane *plane);
