/* DPDK's environment, with its arguments worked out here. A process can start it only once. */
#pragma once

#include "lib/datapath/net/device.h"

struct eal_config {
    const struct device *devices; /* all that will be opened */
    unsigned device_count;
    unsigned buffers;      /* in all of the pools that will be created */
    bool hugepages;        /* a PCI device needs them */
    const char *telemetry; /* the --file-prefix for dpdk-telemetry.py; NULL for no telemetry */
};

/* Leaves the calling thread's affinity as it was. DPDK's messages go to the log.
 *
 * It ends with the process, which leaves nothing behind. rte_eal_cleanup is not safe in 22.11: it
 * unmaps the heap under the interrupt thread, which never stops and may still be reading it. */
bool eal_start(const struct eal_config *config, struct error *error);

struct rte_mempool;

/* Of mbufs that each hold a whole frame. Free it with rte_mempool_free. */
struct rte_mempool *eal_create_pool(unsigned buffers, struct error *error);

/* Before an af_xdp device gets a new pool. Takes out for good the few buffers that its driver could
 * not use, as the gap at the end of each hugepage pushes some out. They count as in use. */
bool eal_fit_pool_to_af_xdp(struct rte_mempool *pool, unsigned *withheld, struct error *error);

/* Sets the error to `what`, followed by the cause as DPDK gave it. `code` is a negative errno. */
void eal_explain(struct error *error, const char *what, int code);

/* Before a step that may need explaining, so that an older message is not taken for its cause. */
void eal_forget_complaints(void);
