/* What all workers know of the ports, and which of them has each UDP port. */
#pragma once

#include <stdatomic.h>

#include "lib/datapath/leg/flow.h"
#include "lib/datapath/worker/plane_config.h"

enum { UDP_PORTS = 65536, MAX_LOCAL_ADDRESSES = PLANE_MAX_PORTS * PORT_MAX_ADDRESSES };

/* One of our addresses. Each worker has flows of its own, so that a UDP port can pass to another
 * worker while the last one is held up. */
struct local_address {
    struct ip_address ip;
    uint8_t port, device;
    uint16_t vlan;
    /* By worker and UDP port: see network_flow. Only that worker reads or sets an entry, but the
     * control thread may clear it. */
    struct flow *_Atomic *flows;
    atomic_uchar *owners; /* by UDP port: 1 + the worker's index, or 0; the control thread's */
    atomic_bool *strays;  /* by UDP port: workers set it for a packet that finds no call */
};

/* Fixed once the workers run, but for the addresses' tables. */
struct network {
    bool offline;
    unsigned address_count, port_count, device_count;
    struct local_address addresses[MAX_LOCAL_ADDRESSES];
    struct port_config ports[PLANE_MAX_PORTS]; /* each with its MAC filled in */
    uint8_t port_devices[PLANE_MAX_PORTS];
    struct device devices[PLANE_MAX_PORTS];
};

/* Of a checked configuration. Offline, all ports are on one device. False for want of memory. */
bool network_init(struct network *network, const struct plane_config *config, bool offline);
void network_free(struct network *network);

/* Gives the device's MAC to each of its ports that has none of its own. */
void network_set_mac(struct network *network, unsigned device, struct mac mac);

static inline struct flow *_Atomic *network_flow(const struct local_address *address,
                                                 unsigned worker, unsigned udp_port)
{
    return &address->flows[worker * UDP_PORTS + udp_port];
}

static inline const struct local_address *network_address(const struct network *network,
                                                          const struct ip_address *ip)
{
    for (unsigned i = 0; i < network->address_count; i++)
        if (ip_equal(&network->addresses[i].ip, ip))
            return &network->addresses[i];
    return NULL;
}
