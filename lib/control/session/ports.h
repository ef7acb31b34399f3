/* The UDP ports that calls are given. Each is even, and the odd one above is left for the peer's
 * RTCP. The one that has been free for longest goes first, so that late packets find no new call.
 */
#pragma once

#include "lib/control/gateway/gateway.h"

struct port_pool {
    uint16_t *queue;
    size_t capacity, first, count;
};

void port_pool_open(struct port_pool *pool, struct port_range range);
void port_pool_close(struct port_pool *pool);

/* Passes over those that standing calls have. 0 if none is left. */
uint16_t port_pool_take(struct port_pool *pool, const struct gateway *gateway);
/* 0 is allowed. */
void port_pool_return(struct port_pool *pool, uint16_t port);
