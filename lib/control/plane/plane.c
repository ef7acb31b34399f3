#include <stdlib.h>

#include "lib/control/plane/private.h"

static bool create_tables(struct plane *plane, bool offline)
{
    if (!network_init(&plane->network, &plane->config, offline))
        return false;
    for (unsigned i = 0; i < plane->network.address_count; i++) {
        plane->claims[i] = calloc(UDP_PORTS, sizeof(struct port_claim));
        if (!plane->claims[i])
            return false;
    }
    return true;
}

static bool create_workers(struct plane *plane, const struct call_context *calls,
                           struct error *error)
{
    const unsigned count = plane->network.offline ? 1 : plane_config_workers(&plane->config);
    plane->dispatchers = calloc(count, sizeof(*plane->dispatchers));
    if (!plane->dispatchers)
        return false;
    for (unsigned i = 0; i < count; i++) {
        struct worker *worker = worker_create(&plane->network, &plane->config, calls, error);
        if (!worker)
            return false;
        worker->index = i;
        worker->team = plane->workers;
        worker->team_size = count;
        dispatch_open(&plane->dispatchers[i]);
        plane->workers[plane->worker_count++] = worker;
    }
    return true;
}

static void destroy(struct plane *plane)
{
    for (unsigned i = 0; i < plane->worker_count; i++) {
        dispatch_close(plane, i);
        worker_destroy(plane->workers[i]);
    }
    for (unsigned i = 0; i < plane->network.address_count; i++)
        free(plane->claims[i]);
    network_free(&plane->network);
    free(plane->dispatchers);
    free(plane);
}

struct plane *plane_create(const struct plane_type *type, size_t size, bool offline,
                           const struct plane_config *config, const struct call_context *calls,
                           struct error *error)
{
    if (!plane_config_check(config, error))
        return NULL;
    error_set(error, "out of memory");
    struct plane *plane = calloc(1, size);
    if (!plane)
        return NULL;
    plane->type = type;
    plane->config = *config;
    plane->descriptor = -1;
    plane->modes =
        (struct worker_modes){.links_up = offline, .standby = config->standby && !offline};
    if (create_tables(plane, offline) && create_workers(plane, calls, error))
        return plane;
    destroy(plane);
    return NULL;
}

bool plane_stop(struct plane *plane)
{
    if (!plane)
        return true;
    plane_remove_all_calls(plane);
    const bool all_returned = plane->type->stop(plane);
    destroy(plane);
    return all_returned;
}

const char *plane_reach_meaning(enum reach reach)
{
    static const char *const meanings[] = {
        [REACH_OK] = "the peer can be reached",
        [REACH_UNRESOLVED] = "the next hop does not answer ARP or neighbour discovery",
        [REACH_NO_ROUTE] = "the peer is not known yet, or there is no route to it",
        [REACH_LINK_DOWN] = "the link is down",
        [REACH_STANDBY] = "this node is the standby",
    };
    return meanings[reach];
}

int plane_descriptor(const struct plane *plane)
{
    return plane->descriptor;
}

bool plane_next_event(struct plane *plane, struct call_event *event)
{
    return plane->type->next_event && plane->type->next_event(plane, event);
}

unsigned plane_spurts(const struct plane *plane)
{
    return plane->type->spurts(plane);
}

void plane_read_counters(struct plane *plane, struct counters *total)
{
    *total = (struct counters){0};
    for (unsigned i = 0; i < plane->worker_count; i++)
        counters_accumulate(total, &plane->workers[i]->counters);
    if (plane->type->add_counters)
        plane->type->add_counters(plane, total);
}

void plane_read_status(struct plane *plane, struct plane_status *status)
{
    *status = (struct plane_status){
        .standby = plane->modes.standby,
        .draining = plane->modes.draining,
        .spurts = plane_spurts(plane),
        .worker_count = plane->worker_count,
        .port_count = plane->network.port_count,
    };
    for (unsigned i = 0; i < plane->worker_count; i++) {
        status->workers[i] = (struct worker_status){
            .core = -1,
            .calls = plane->dispatchers[i].calls,
            .spurts = status->spurts,
            .responding = dispatch_is_responding(&plane->dispatchers[i]),
        };
        status->calls += status->workers[i].calls;
    }
    for (unsigned i = 0; i < status->port_count; i++) {
        const struct port_config *port = &plane->network.ports[i];
        status->ports[i] = (struct port_status){
            .name = port->name, .device = port->device, .mac = port->mac, .link_up = true};
    }
    if (plane->type->add_status)
        plane->type->add_status(plane, status);
}

void plane_drain(struct plane *plane, bool drain)
{
    plane->modes.draining = drain;
    dispatch_modes(plane);
}

void plane_set_standby(struct plane *plane, bool standby)
{
    plane->modes.returns += plane->modes.standby && !standby;
    plane->modes.standby = standby;
    dispatch_modes(plane);
}
