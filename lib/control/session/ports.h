/* The UDP ports that calls are given. Each is even, and the odd one above is left for the peer's
 * RTCP.
 *
 * After a crash or a takeover, peers go on sending to the ports of calls that we know nothing of.
 * So each group has a share of the range that follows from the groups' identities alone, and not
 * from the order of their calls: an old stream reaches its own group, or nobody. The end of the
 * range is common, for private calls and for a group whose share is in use. */
#pragma once

#include "lib/control/gateway/groups.h"

/* For so long, a freed port goes to a new call only for want of another. */
#define PORT_REST (60 * SECOND)

struct port_pool {
    uint16_t first;         /* the port of the first slot */
    size_t capacity, count; /* of all slots, and of the free ones */
    struct port_slot *slots;

    /* Drawn up for the gateway's groups as they were at `group_serial` and `group_count`. */
    struct port_share *shares;
    size_t share_count, common; /* the second is where the common slots begin */
    uint64_t group_serial;
    size_t group_count;
    bool warned;
};

/* Who a port is for: the same number on every server, and in every release. */
uint64_t port_user_of_group(const struct call_config *config);
uint64_t port_user_of_private_call(const char *mcptt_user, uint32_t unit);

void port_pool_open(struct port_pool *pool, struct port_range range);
void port_pool_close(struct port_pool *pool);

/* Passes over those that standing calls have. 0 if none is left. */
uint16_t port_pool_take(struct port_pool *pool, const struct gateway *gateway, uint64_t user,
                        nanos now);
/* 0 is allowed. */
void port_pool_return(struct port_pool *pool, uint16_t port, nanos now);
