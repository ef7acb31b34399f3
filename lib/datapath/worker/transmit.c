/* From a leg's payload to a frame on the wire. */
#include "lib/datapath/worker/worker.h"

/* Voice that is any later is of no use. */
#define LONGEST_HOLD (500 * MILLISECOND)

_Static_assert(sizeof(struct route) <= FLOW_ROUTE_SIZE, "a route fits its flow");
_Static_assert(FRAME_MAX_HEADERS + FLOW_MAX_PAYLOAD <= FRAME_MAX, "a payload fits its frame");

static const struct mac offline_peer = {{2, 0, 0, 0, 0, 2}};

uint8_t *worker_packet(void *context, struct flow *flow)
{
    const struct worker *worker = context;
    __builtin_prefetch(&worker_route_of(flow)->headers.size);
    return worker->tx->room + FRAME_MAX_HEADERS;
}

void worker_route(struct worker *worker, struct flow *flow)
{
    struct route *route = worker_route_of(flow);
    const struct ip_address *hop = NULL;
    if (flow->remote.port && ip_is_v4(&flow->remote.ip) == ip_is_v4(&flow->local.ip))
        hop = port_next_hop(&worker->network->ports[route->port], &flow->remote.ip);
    /* In this order, so that a next hop that stays the same keeps its MAC. */
    const neighbour_id before = route->neighbour;
    route->neighbour =
        hop ? neighbours_acquire(&worker->neighbours, route->port, hop) : NO_NEIGHBOUR;
    neighbours_release(&worker->neighbours, before);
    if (hop && worker->network->offline)
        neighbours_learn(&worker->neighbours, route->port, hop, &offline_peer, worker->now);
    route->generation = 0;
    flow->rerouted = false;
}

enum reach worker_reach(struct worker *worker, struct flow *flow)
{
    if (flow->rerouted)
        worker_route(worker, flow);
    const struct route *route = worker_route_of(flow);
    const struct neighbour *hop = &worker->neighbours.entries[route->neighbour];
    if (worker->standby)
        return REACH_STANDBY;
    if (!worker->link_up[route->device])
        return REACH_LINK_DOWN;
    if (route->neighbour == NO_NEIGHBOUR)
        return REACH_NO_ROUTE;
    return mac_is_set(&hop->mac) && !neighbour_is_silent(hop) ? REACH_OK : REACH_UNRESOLVED;
}

static void send_frame(struct worker *worker, unsigned device, const uint8_t *frame, size_t size,
                       bool tapped)
{
    if (tapped && worker->tapped_call)
        worker_tap_frame(worker, frame, size, true);
    worker->tx->send(worker->tx, device, frame, size);
}

static struct held_frame *held_at(struct worker *worker, unsigned position)
{
    return &worker->held[(worker->held_first + position) % HELD_FRAMES];
}

static void hold(struct worker *worker, const struct route *route, const uint8_t *frame,
                 size_t size)
{
    struct neighbour *hop = &worker->neighbours.entries[route->neighbour];
    neighbours_hurry(&worker->neighbours, route->neighbour);
    /* Dead peers leave room for one that is only new. */
    if (worker->held_count >= (neighbour_is_silent(hop) ? HELD_FRAMES / 2 : HELD_FRAMES)) {
        counters_add(&worker->counters, UNSENT_UNRESOLVED, 1);
        return;
    }
    struct held_frame *held = held_at(worker, worker->held_count++);
    held->deadline = worker->now + LONGEST_HOLD;
    held->neighbour = neighbours_acquire(&worker->neighbours, hop->port, &hop->ip);
    held->size = (uint16_t)size;
    held->tapped = route->tapped;
    memcpy(held->octets, frame, size);
}

static void forget(struct worker *worker, struct held_frame *held)
{
    neighbours_release(&worker->neighbours, held->neighbour);
    held->neighbour = NO_NEIGHBOUR;
}

void worker_send_held(struct worker *worker)
{
    for (unsigned i = 0; i < worker->held_count; i++) {
        struct held_frame *held = held_at(worker, i);
        const struct neighbour *hop = &worker->neighbours.entries[held->neighbour];
        if (held->neighbour == NO_NEIGHBOUR || !mac_is_set(&hop->mac))
            continue;
        uint8_t *frame = memcpy(worker->tx->room, held->octets, held->size);
        memcpy(frame, &hop->mac, MAC_SIZE);
        send_frame(worker, worker->network->port_devices[hop->port], frame, held->size,
                   held->tapped);
        forget(worker, held);
    }
}

nanos worker_expire_held(struct worker *worker, nanos now)
{
    for (; worker->held_count; worker->held_count--, worker->held_first++) {
        struct held_frame *held = held_at(worker, 0);
        if (held->neighbour == NO_NEIGHBOUR)
            continue;
        if (held->deadline > now)
            return held->deadline;
        counters_add(&worker->counters, UNSENT_UNRESOLVED, 1);
        forget(worker, held);
    }
    return NEVER;
}

/* True if the flow's headers are now good. Otherwise the packet has been held or counted. */
__attribute__((cold)) static bool prepare(struct worker *worker, struct flow *flow, size_t size)
{
    struct route *route = worker_route_of(flow);
    if (flow->rerouted)
        worker_route(worker, flow);
    if (worker->standby || route->neighbour == NO_NEIGHBOUR) {
        counters_add(&worker->counters, worker->standby ? UNSENT_STANDBY : UNSENT_NO_ROUTE, 1);
        return false;
    }
    const struct port_config *port = &worker->network->ports[route->port];
    const struct frame_path path = {
        .destination_mac = worker->neighbours.entries[route->neighbour].mac,
        .source_mac = port->mac,
        .vlan = port->vlan,
        .dscp = flow->dscp,
        .source = flow->local,
        .destination = flow->remote,
    };
    frame_prepare_udp_headers(&route->headers, &path);
    if (mac_is_set(&path.destination_mac)) {
        route->generation = worker->generation;
        return true;
    }
    hold(worker, route,
         frame_prepend_udp_headers(&route->headers, worker_packet(worker, flow), size),
         route->headers.size + size);
    return false;
}

void worker_transmit(void *context, struct flow *flow, size_t size)
{
    struct worker *worker = context;
    const struct route *route = worker_route_of(flow);
    if ((flow->rerouted || route->generation != worker->generation) && !prepare(worker, flow, size))
        return;
    const uint8_t *frame =
        frame_prepend_udp_headers(&route->headers, worker->tx->room + FRAME_MAX_HEADERS, size);
    send_frame(worker, route->device, frame, route->headers.size + size, route->tapped);
}
