/* Which call has each UDP port, and which worker has each call. */
#include <stdlib.h>

#include "base/util.h"
#include "lib/worker/plane_private.h"
#include "lib/worker/ring.h"

enum {
    CALLS_AT_A_TIME = 256, /* so that a worker is back at its packets within a millisecond */
    TAPPED_SLOTS = 512,
};

static struct claim *claim_at(const struct plane *plane, const struct endpoint *local)
{
    const struct site *site = network_site(&plane->network, &local->ip);
    return site ? &plane->claims[site - plane->network.sites][local->port] : NULL;
}

/* NULL if the call is not on the plane. */
static const struct claim *first_claim(const struct plane *plane, struct call *call)
{
    struct flow *flows[CALL_MAX_FLOWS];
    const struct claim *claim = call_flows(call, flows) ? claim_at(plane, &flows[0]->local) : NULL;
    return claim && claim->call == call ? claim : NULL;
}

struct call *plane_call_at(const struct plane *plane, const struct endpoint *local)
{
    const struct claim *claim = claim_at(plane, local);
    return claim ? claim->call : NULL;
}

/* Something to do to each of some calls, on its own worker. */
struct visit {
    const struct plane *plane;
    struct call *const *calls;
    size_t first, end;
    void (*act)(struct worker *worker, const struct visit *visit, size_t index);
    struct plane_call_status *statuses;
    const struct call_config *config;
    const struct branch_peer *peers;
    unsigned peer_count;
};

/* The control thread is waiting, so the claims hold still. */
static void visit_own_calls(struct worker *worker, void *context)
{
    const struct visit *visit = context;
    for (size_t i = visit->first; i < visit->end; i++) {
        const struct claim *claim = first_claim(visit->plane, visit->calls[i]);
        if (claim && claim->worker == worker->index)
            visit->act(worker, visit, i);
    }
}

static void visit_calls(struct plane *plane, struct visit visit, size_t count)
{
    visit.plane = plane;
    for (; visit.first < count; visit.first = visit.end) {
        visit.end = MIN(count, visit.first + CALLS_AT_A_TIME);
        plane->type->run(plane, visit_own_calls, &visit);
    }
}

static void attach(struct worker *worker, const struct visit *visit, size_t index)
{
    worker_attach(worker, visit->calls[index]);
}

static void detach(struct worker *worker, const struct visit *visit, size_t index)
{
    worker_detach(worker, visit->calls[index]);
}

static void read_status(struct worker *worker, const struct visit *visit, size_t index)
{
    worker_read_call(worker, visit->calls[index], &visit->statuses[index]);
}

static void redirect(struct worker *worker, const struct visit *visit, size_t index)
{
    call_redirect(visit->calls[index], visit->config);
}

static void set_tap(struct worker *worker, const struct visit *visit, size_t index)
{
    worker->tapped = visit->plane->tapped;
    worker->tapping = visit->calls[index] == visit->plane->tapped_call;
    struct flow *flows[CALL_MAX_FLOWS];
    for (unsigned i = call_flows(visit->calls[index], flows); i--;)
        route_of(flows[i])->tapped = worker->tapping;
    struct flow *branches = call_branches(visit->calls[index]);
    for (unsigned i = 0; branches && i < LEG_MAX_BRANCHES; i++)
        route_of(&branches[i])->tapped = worker->tapping;
}

static void branch(struct worker *worker, const struct visit *visit, size_t index)
{
    worker_branch(worker, visit->calls[index], visit->peers, visit->peer_count);
}

static unsigned device_of(const struct plane *plane, const struct flow *flow)
{
    return network_site(&plane->network, &flow->local.ip)->device;
}

static void claim_ports(struct plane *plane, struct call *call)
{
    unsigned worker = 0;
    for (unsigned i = 1; i < plane->worker_count; i++)
        if (plane->worker_calls[i] < plane->worker_calls[worker])
            worker = i;
    plane->worker_calls[worker]++;
    struct flow *flows[CALL_MAX_FLOWS];
    for (unsigned i = call_flows(call, flows); i--;) {
        struct claim *claim = claim_at(plane, &flows[i]->local);
        *claim = (struct claim){.call = call, .worker = (uint8_t)worker};
        if (plane->type->steer)
            claim->rule =
                plane->type->steer(plane, device_of(plane, flows[i]), &flows[i]->local, worker);
    }
}

static void release_ports(struct plane *plane, struct call *call)
{
    const struct claim *first = first_claim(plane, call);
    if (!first)
        return;
    plane->worker_calls[first->worker]--;
    struct flow *flows[CALL_MAX_FLOWS];
    for (unsigned i = call_flows(call, flows); i--;) {
        struct claim *claim = claim_at(plane, &flows[i]->local);
        if (claim->rule)
            plane->type->unsteer(plane, device_of(plane, flows[i]), claim->rule);
        *claim = (struct claim){0};
    }
}

/* Marks the call's ports as leaving, or else clears every mark on them. */
static void mark(struct plane *plane, struct call *call, bool leaving)
{
    struct flow *flows[CALL_MAX_FLOWS];
    for (unsigned i = call_flows(call, flows); i--;) {
        struct claim *claim = claim_at(plane, &flows[i]->local);
        if (claim && (!leaving || claim->call == call)) {
            claim->leaving = leaving;
            claim->wanted_by = NULL;
        }
    }
}

static bool reserve(struct plane *plane, struct call *call, struct error *error)
{
    struct flow *flows[CALL_MAX_FLOWS];
    const unsigned count = call_flows(call, flows);
    for (unsigned i = 0; i < count; i++) {
        const struct endpoint *local = &flows[i]->local;
        if (!plane_config_check_flow(&plane->config, local, &flows[i]->remote, error))
            return false;
        struct claim *claim = claim_at(plane, local);
        const struct call *rival = claim->call && !claim->leaving ? claim->call : claim->wanted_by;
        char text[ENDPOINT_TEXT_MAX];
        if (rival == call)
            return failure(error, "it uses %s twice", endpoint_to_text(local, text));
        if (rival)
            return failure(error, "%s is already used by group %s", endpoint_to_text(local, text),
                           call_configuration(rival)->name);
        claim->wanted_by = call;
    }
    return true;
}

bool plane_change_calls(struct plane *plane, struct call *const *removed, size_t removed_count,
                        struct call *const *added, size_t added_count, struct error *error)
{
    for (size_t i = 0; i < removed_count; i++)
        mark(plane, removed[i], true);
    size_t fitting = 0;
    while (fitting < added_count && reserve(plane, added[fitting], error))
        fitting++;
    for (size_t i = 0; i < removed_count; i++)
        mark(plane, removed[i], false);
    for (size_t i = 0; i < added_count; i++)
        mark(plane, added[i], false);
    if (fitting < added_count)
        return failure_in(error, "group %s", call_configuration(added[fitting])->name);

    plane_remove_calls(plane, removed, removed_count);
    for (size_t i = 0; i < added_count; i++)
        claim_ports(plane, added[i]);
    visit_calls(plane, (struct visit){.calls = added, .act = attach}, added_count);
    return true;
}

bool plane_add_call(struct plane *plane, struct call *call, struct error *error)
{
    return plane_change_calls(plane, NULL, 0, &call, 1, error);
}

void plane_remove_calls(struct plane *plane, struct call *const *calls, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (calls[i] == plane->tapped_call)
            plane_tap(plane, NULL);
    visit_calls(plane, (struct visit){.calls = calls, .act = detach}, count);
    for (size_t i = 0; i < count; i++)
        release_ports(plane, calls[i]);
}

bool plane_branch(struct plane *plane, struct call *call, const struct branch_peer *peers,
                  unsigned count, struct error *error)
{
    if (count > LEG_MAX_BRANCHES)
        return failure(error, "a group reaches at most %d RFSSs", LEG_MAX_BRANCHES);
    if (!call_prepare_branches(call))
        return failure(error, "only a group's home on the ISSI can have several peers");
    visit_calls(plane,
                (struct visit){.calls = &call, .act = branch, .peers = peers, .peer_count = count},
                1);
    return true;
}

void plane_remove_all_calls(struct plane *plane)
{
    struct call *calls[CALLS_AT_A_TIME];
    size_t count = 0;
    for (unsigned site = 0; site < plane->network.site_count; site++) {
        for (unsigned udp_port = 0; udp_port < UDP_PORTS; udp_port++) {
            const struct claim *claim = &plane->claims[site][udp_port];
            if (claim->call && first_claim(plane, claim->call) == claim)
                calls[count++] = claim->call;
            if (count == CALLS_AT_A_TIME) {
                plane_remove_calls(plane, calls, count);
                count = 0;
            }
        }
    }
    plane_remove_calls(plane, calls, count);
}

void plane_read_calls(struct plane *plane, struct call *const *calls, size_t count,
                      struct plane_call_status *statuses)
{
    visit_calls(plane, (struct visit){.calls = calls, .act = read_status, .statuses = statuses},
                count);
}

void plane_redirect_call(struct plane *plane, struct call *call, const struct call_config *config)
{
    visit_calls(plane, (struct visit){.calls = &call, .act = redirect, .config = config}, 1);
}

void plane_tap(struct plane *plane, struct call *call)
{
    struct call *before = plane->tapped_call;
    plane->tapped_call = NULL;
    if (before)
        visit_calls(plane, (struct visit){.calls = &before, .act = set_tap}, 1);
    if (!call)
        return;
    free(plane->tapped); /* with what is left of the last capture */
    plane->tapped = ring_create(TAPPED_SLOTS, sizeof(struct tapped_frame), ONE_PRODUCER);
    if (!plane->tapped)
        return;
    plane->tapped_call = call;
    visit_calls(plane, (struct visit){.calls = &call, .act = set_tap}, 1);
}

bool plane_next_tapped(struct plane *plane, struct tapped_frame *frame)
{
    return plane->tapped && ring_take(plane->tapped, frame, sizeof(*frame));
}
