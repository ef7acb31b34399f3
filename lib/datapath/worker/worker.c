#include "lib/datapath/worker/worker.h"

#include <stdlib.h>

#include "base/util.h"
#include "lib/datapath/worker/ring.h"

enum { NEIGHBOUR_UPDATE_SLOTS = 1024 };

static void pass_event(void *context, const struct call_event *event)
{
    struct worker *worker = context;
    worker->tx->event(worker->tx, event);
}

struct worker *worker_create(const struct network *network, const struct plane_config *config,
                             const struct call_context *calls, struct error *error)
{
    struct worker *worker = calloc(1, sizeof(*worker));
    if (!worker || !(worker->neighbour_updates =
                         ring_create(NEIGHBOUR_UPDATE_SLOTS, sizeof(struct neighbour_update),
                                     MANY_PRODUCERS))) {
        error_set(error, "out of memory");
        free(worker);
        return NULL;
    }
    worker->network = network;
    worker->generation = 1;
    worker->next_announcement = NEVER;
    worker->standby = config->standby && !network->offline;
    worker->link_up[0] = network->offline;
    const struct scheduler_config scheduler = {
        .ops = {worker_packet, worker_transmit, pass_event, worker},
        .counters = &worker->counters,
        .calls = calls,
        .max_spurts = config->max_spurts,
        .limit_load = !network->offline,
    };
    worker->scheduler = scheduler_create(&scheduler, error);
    if (worker->scheduler)
        return worker;
    worker_destroy(worker);
    return NULL;
}

void worker_destroy(struct worker *worker)
{
    if (!worker)
        return;
    if (worker->scheduler)
        scheduler_destroy(worker->scheduler);
    free(worker->neighbour_updates);
    free(worker);
}

static void open_ports(struct worker *worker, struct flow *const *flows, unsigned count)
{
    while (count--) {
        struct flow *flow = flows[count];
        const struct local_address *address = network_address(worker->network, &flow->local.ip);
        *worker_route_of(flow) = (struct route){.port = address->port, .device = address->device};
        worker_route(worker, flow);
        *network_flow(address, worker->index, flow->local.port) = flow;
    }
}

void worker_close_ports(const struct worker *worker, struct flow *const *flows, unsigned count)
{
    while (count--) {
        const struct endpoint *local = &flows[count]->local;
        *network_flow(network_address(worker->network, &local->ip), worker->index, local->port) =
            NULL;
    }
}

static void release_routes(struct worker *worker, struct flow *const *flows, unsigned count)
{
    while (count--)
        neighbours_release(&worker->neighbours, worker_route_of(flows[count])->neighbour);
}

void worker_attach(struct worker *worker, struct call *call)
{
    struct flow *flows[CALL_MAX_FLOWS];
    open_ports(worker, flows, call_flows(call, flows));
    scheduler_attach(worker->scheduler, call, worker->now);
}

void worker_detach(struct worker *worker, struct call *call)
{
    if (call == worker->tapped_call)
        worker_tap(worker, NULL, NULL, 0);
    scheduler_detach(worker->scheduler, call, worker->now);
    struct flow *flows[CALL_MAX_FLOWS];
    release_routes(worker, flows, call_flows(call, flows));
    struct flow *branches = call_branches(call);
    for (unsigned i = 0; branches && i < LEG_MAX_BRANCHES; i++)
        neighbours_release(&worker->neighbours, worker_route_of(&branches[i])->neighbour);
}

void worker_attach_link(struct worker *worker, struct link *link)
{
    struct flow *flows[CALL_MAX_FLOWS];
    open_ports(worker, flows, link_flows(link, flows));
    link_attach(link, worker->now);
}

void worker_detach_link(struct worker *worker, struct link *link)
{
    link_detach(link, worker->now);
    struct flow *flows[CALL_MAX_FLOWS];
    release_routes(worker, flows, link_flows(link, flows));
}

void worker_branch(struct worker *worker, struct call *call, const struct branch_peer *peers,
                   unsigned count)
{
    const bool first = !call_branches(call);
    scheduler_branch(call, peers, count, worker->now);
    struct flow *branches = call_branches(call);
    const struct route *trunk = worker_route_of(branches->leg->flows[0]);
    for (struct flow *flow = branches; flow < branches + LEG_MAX_BRANCHES; flow++) {
        if (first)
            *worker_route_of(flow) = (struct route){
                .port = trunk->port, .device = trunk->device, .tapped = trunk->tapped};
        if (flow->rerouted)
            worker_route(worker, flow);
    }
}

void worker_read_call(struct worker *worker, struct call *call, struct plane_call_status *status)
{
    *status = (struct plane_call_status){.worker = worker->index};
    call_read_status(call, worker->now, &status->call);
    struct flow *flows[CALL_MAX_FLOWS];
    const unsigned count = call_flows(call, flows);
    for (unsigned i = 0; i < count; i++) {
        const enum reach reach = worker_reach(worker, flows[i]);
        if (reach > status->reach) {
            status->reach = reach;
            status->unreached = flows[i]->remote;
        }
    }
}

void worker_set_wall_offset(struct worker *worker, nanos offset)
{
    worker->wall_offset = offset;
    scheduler_set_wall_offset(worker->scheduler, offset);
}

static void mark_tapped(struct call *call, bool tapped)
{
    struct flow *flows[CALL_MAX_FLOWS];
    for (unsigned i = call_flows(call, flows); i--;)
        worker_route_of(flows[i])->tapped = tapped;
    struct flow *branches = call_branches(call);
    for (unsigned i = 0; branches && i < LEG_MAX_BRANCHES; i++)
        worker_route_of(&branches[i])->tapped = tapped;
}

void worker_tap(struct worker *worker, struct call *call, struct rte_ring *ring, uint32_t capture)
{
    if (worker->tapped_call)
        mark_tapped(worker->tapped_call, false);
    for (unsigned i = 0; i < HELD_FRAMES; i++)
        worker->held[i].tapped = false;
    if (call)
        mark_tapped(call, true);
    worker->tapped_call = call;
    worker->tapped = ring;
    worker->capture = capture;
}

void worker_tap_frame(struct worker *worker, const uint8_t *frame, size_t size, bool sent)
{
    struct tapped_frame copy = {
        .wall_time = worker->now + worker->wall_offset,
        .capture = worker->capture,
        .sent = sent,
        .size = (uint16_t)MIN(size, FRAME_MAX),
    };
    memcpy(copy.octets, frame, copy.size);
    if (!ring_put(worker->tapped, &copy, sizeof(copy)))
        counters_add(&worker->counters, TAPPED_FRAMES_LOST, 1);
}

nanos worker_run(struct worker *worker)
{
    const nanos scheduler_due = scheduler_run(worker->scheduler, worker->now);
    if (worker->network->offline)
        return scheduler_due;
    const nanos links_due = worker_tend_links(worker);
    return MIN(scheduler_due, links_due);
}
