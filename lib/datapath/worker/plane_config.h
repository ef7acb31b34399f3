/* The media plane's configuration. Plain data, which memcmp can compare if it began as zeros. */
#pragma once

#include "lib/datapath/leg/call_config.h"
#include "lib/datapath/net/port.h"

enum { PLANE_MAX_PORTS = 16, PLANE_MAX_WORKERS = 64 };

enum hugepages { HUGEPAGES_AUTO /* only for a PCI device */, HUGEPAGES_ON, HUGEPAGES_OFF };

/* Zero is the default of everything but the ports. */
struct plane_config {
    struct port_config ports[PLANE_MAX_PORTS];
    unsigned port_count;
    unsigned workers;                  /* 0 for one on each of `cores`, or else just one */
    unsigned cores[PLANE_MAX_WORKERS]; /* one for each worker; with none, they are not pinned */
    unsigned core_count;
    bool spin; /* never sleep */
    enum hugepages hugepages;
    unsigned max_spurts; /* at once on each worker; 0 leaves it to the measured load */
    bool standby;        /* start silent */
};

unsigned plane_config_workers(const struct plane_config *config);

/* These open nothing. The first names the port at fault. */
bool plane_config_check(const struct plane_config *config, struct error *error);

/* Is `local` on one of the ports, and can `remote` be reached from it? A remote whose port is 0 is
 * not yet known, and passes. */
bool plane_config_check_flow(const struct plane_config *config, const struct endpoint *local,
                             const struct endpoint *remote, struct error *error);
