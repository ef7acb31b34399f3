#include "lib/control/session/ports.h"

#include "base/memory.h"
#include "lib/control/config/node.h"

void port_pool_open(struct port_pool *pool, struct port_range range)
{
    const unsigned first = ROUND_UP(range.first, 2U);
    *pool = (struct port_pool){.capacity = (range.last + 1 - first) / 2};
    pool->queue = memory_zeroed(pool->capacity * sizeof(*pool->queue));
    while (pool->count < pool->capacity)
        port_pool_return(pool, (uint16_t)(first + 2 * pool->count));
}

void port_pool_close(struct port_pool *pool)
{
    free(pool->queue);
    *pool = (struct port_pool){0};
}

static bool is_claimed(const struct gateway *gateway, uint16_t udp_port)
{
    const struct plane_config *plane = &config_node(gateway->config)->plane;
    for (const struct port_config *port = plane->ports; port < plane->ports + plane->port_count;
         port++)
        for (unsigned i = 0; i < port->address_count; i++)
            if (plane_call_at(gateway->plane, &(struct endpoint){port->addresses[i].ip, udp_port}))
                return true;
    return false;
}

uint16_t port_pool_take(struct port_pool *pool, const struct gateway *gateway)
{
    for (size_t left = pool->count; left; left--) {
        const uint16_t port = pool->queue[pool->first];
        pool->first = (pool->first + 1) % pool->capacity;
        pool->count--;
        if (!is_claimed(gateway, port))
            return port;
        port_pool_return(pool, port);
    }
    return 0;
}

void port_pool_return(struct port_pool *pool, uint16_t port)
{
    if (port)
        pool->queue[(pool->first + pool->count++) % pool->capacity] = port;
}
