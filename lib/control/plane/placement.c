/* Which call has each UDP port, and which worker has each call. */
#include <search.h>

#include "base/memory.h"
#include "lib/control/plane/private.h"

static struct port_claim *claim_at(const struct plane *plane, const struct endpoint *local)
{
    const struct local_address *address = network_address(&plane->network, &local->ip);
    return address ? &plane->claims[address - plane->network.addresses][local->port] : NULL;
}

/* A placement begins with its call. */
static int compare_calls(const void *left, const void *right)
{
    const uintptr_t a = (uintptr_t) * (struct call *const *)left;
    const uintptr_t b = (uintptr_t) * (struct call *const *)right;
    return (a > b) - (a < b);
}

/* Even that of a call that has been removed, until its worker lets go. */
static struct placement *find_placement(const struct plane *plane, struct call *call)
{
    struct placement **found = tfind(&call, &plane->placements, compare_calls);
    return found ? *found : NULL;
}

struct placement *plane_placement(const struct plane *plane, struct call *call)
{
    struct placement *placement = find_placement(plane, call);
    return placement && !placement->removed ? placement : NULL;
}

void plane_free_placement(struct plane *plane, struct placement *placement)
{
    if (placement->link)
        link_destroy(placement->link);
    else
        tdelete(placement, &plane->placements, compare_calls);

    if (placement->destroy)
        call_destroy(placement->call);
    free(placement);
}

void plane_destroy_call(struct plane *plane, struct call *call)
{
    struct placement *placement = find_placement(plane, call);
    if (placement)
        placement->destroy = true;
    else
        call_destroy(call);
}

struct call *plane_call_at(const struct plane *plane, const struct endpoint *local)
{
    const struct port_claim *claim = claim_at(plane, local);
    return claim ? claim->call : NULL;
}

bool plane_take_stray(struct plane *plane, uint16_t udp_port)
{
    bool strayed = false;
    for (unsigned i = 0; i < plane->network.address_count; i++) {
        atomic_bool *stray = &plane->network.addresses[i].strays[udp_port];
        strayed |= atomic_load_explicit(stray, memory_order_relaxed) &&
                   atomic_exchange_explicit(stray, false, memory_order_relaxed);
    }
    return strayed;
}

static unsigned device_of(const struct plane *plane, const struct flow *flow)
{
    return network_address(&plane->network, &flow->local.ip)->device;
}

static void set_owner(struct plane *plane, const struct endpoint *local, unsigned owner)
{
    const struct local_address *address = network_address(&plane->network, &local->ip);
    atomic_store_explicit(&address->owners[local->port], (uint8_t)owner, memory_order_relaxed);
}

static bool is_better(const struct dispatcher *one, const struct dispatcher *other)
{
    if (dispatch_is_responding(one) != dispatch_is_responding(other))
        return dispatch_is_responding(one);
    return one->calls < other->calls;
}

_Static_assert(PLANE_MAX_WORKERS <= 64, "a bit for each worker");

/* A bit for each that can be given new calls. */
static uint64_t open_workers(const struct plane *plane)
{
    uint64_t open = 0;
    for (unsigned i = 0; i < plane->worker_count; i++)
        open |= (uint64_t)dispatch_takes_calls(&plane->dispatchers[i]) << i;
    return open;
}

static unsigned choose_worker(const struct plane *plane, uint64_t open)
{
    unsigned best = (unsigned)__builtin_ctzll(open);
    for (unsigned i = best + 1; i < plane->worker_count; i++)
        if (open >> i & 1 && is_better(&plane->dispatchers[i], &plane->dispatchers[best]))
            best = i;
    return best;
}

static void note_remotes(struct placement *placement, const struct call_config *config)
{
    placement->remotes[SIDE_MCPTT] = config->mcptt.remote;
    placement->remotes[SIDE_LMR] = config->lmr.remote;
}

static void claim_ports(struct plane *plane, const struct placement *placement)
{
    struct flow *flows[CALL_MAX_FLOWS];
    for (unsigned i = commands_flows(placement, flows); i--;) {
        struct port_claim *claim = claim_at(plane, &flows[i]->local);
        *claim = (struct port_claim){.call = placement->call};
        set_owner(plane, &flows[i]->local, 1 + placement->worker);
        if (plane->type->steer)
            claim->rule = plane->type->steer(plane, device_of(plane, flows[i]), &flows[i]->local,
                                             placement->worker);
    }
}

static void withdraw(struct plane *plane, struct placement *placement)
{
    struct flow *flows[CALL_MAX_FLOWS];
    for (unsigned i = commands_flows(placement, flows); i--;) {
        struct port_claim *claim = claim_at(plane, &flows[i]->local);
        if (claim->rule)
            plane->type->unsteer(plane, device_of(plane, flows[i]), claim->rule);
        *claim = (struct port_claim){0};
        set_owner(plane, &flows[i]->local, 0);
    }
    if (placement->link)
        LIST_REMOVE(placement, sibling);
    dispatch_removal(plane, placement);
}

static struct placement *place(struct plane *plane, struct call *call, unsigned worker)
{
    struct placement *placement = memory_zeroed(sizeof(*placement));
    placement->call = call;
    placement->worker = (uint8_t)worker;
    note_remotes(placement, call_configuration(call));
    memory_checked(tsearch(placement, &plane->placements, compare_calls));
    plane->dispatchers[worker].calls++;
    claim_ports(plane, placement);
    return placement;
}

/* However many they are, they take one slot of each ring. */
static void post_additions(struct plane *plane, uint64_t open, struct call *const *calls,
                           size_t count)
{
    struct worker_command *commands[PLANE_MAX_WORKERS] = {0};
    for (size_t i = 0; i < count; i++) {
        const unsigned worker = choose_worker(plane, open);
        if (!commands[worker])
            commands[worker] = dispatch_create_command(COMMAND_ATTACH, count - i);
        commands[worker]->calls[commands[worker]->count++] = place(plane, calls[i], worker);
    }
    for (unsigned i = 0; i < plane->worker_count; i++)
        if (commands[i])
            dispatch_post(plane, i, commands[i]);
}

static void post_removal(struct plane *plane, struct call *call)
{
    struct placement *placement = plane_placement(plane, call);
    if (!placement)
        return;
    struct dispatcher *dispatcher = &plane->dispatchers[placement->worker];
    if (placement == plane->tapped_call)
        plane_forget_tap(plane);
    dispatcher->calls--;
    while (!LIST_EMPTY(&placement->links))
        withdraw(plane, LIST_FIRST(&placement->links));
    withdraw(plane, placement);
}

static void mark_flows(struct plane *plane, const struct call *call, struct flow *const *flows,
                       unsigned count, bool leaving)
{
    while (count--) {
        struct port_claim *claim = claim_at(plane, &flows[count]->local);
        if (claim && (!leaving || claim->call == call)) {
            claim->leaving = leaving;
            claim->wanted_by = NULL;
        }
    }
}

/* Marks the ports of the call and its links as leaving, or else clears every mark on them. */
static void mark(struct plane *plane, struct call *call, bool leaving)
{
    struct flow *flows[CALL_MAX_FLOWS];
    mark_flows(plane, call, flows, call_flows(call, flows), leaving);
    const struct placement *placement = plane_placement(plane, call);
    for (const struct placement *link = placement ? LIST_FIRST(&placement->links) : NULL; link;
         link = LIST_NEXT(link, sibling))
        mark_flows(plane, call, flows, commands_flows(link, flows), leaving);
}

static bool reserve_flows(struct plane *plane, const struct call *call, struct flow *const *flows,
                          unsigned count, struct error *error)
{
    for (unsigned i = 0; i < count; i++) {
        const struct endpoint *local = &flows[i]->local;
        if (!plane_config_check_flow(&plane->config, local, &flows[i]->remote, error))
            return false;
        struct port_claim *claim = claim_at(plane, local);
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

static bool reserve(struct plane *plane, struct call *call, struct error *error)
{
    struct flow *flows[CALL_MAX_FLOWS];
    return reserve_flows(plane, call, flows, call_flows(call, flows), error) &&
           (!find_placement(plane, call) || failure(error, "a worker still has it"));
}

static bool check_ports(struct plane *plane, struct call *const *removed, size_t removed_count,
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
    return fitting == added_count ||
           failure_in(error, "group %s", call_configuration(added[fitting])->name);
}

bool plane_check_change(struct plane *plane, struct call *const *removed, size_t removed_count,
                        struct call *const *added, size_t added_count, struct error *error)
{
    dispatch_collect(plane);
    if (!check_ports(plane, removed, removed_count, added, added_count, error))
        return false;
    if (added_count && !open_workers(plane))
        return failure(error,
                       "group %s: no worker responds, and each already has its limit of %d "
                       "commands or %d removed calls waiting",
                       call_configuration(added[0])->name, PLANE_COMMAND_SLOTS, PLANE_MAX_LEAVING);
    return true;
}

bool plane_change_calls(struct plane *plane, struct call *const *removed, size_t removed_count,
                        struct call *const *added, size_t added_count, struct error *error)
{
    if (!plane_check_change(plane, removed, removed_count, added, added_count, error))
        return false;
    const uint64_t open = open_workers(plane);
    for (size_t i = 0; i < removed_count; i++)
        post_removal(plane, removed[i]);
    post_additions(plane, open, added, added_count);
    dispatch_wait(plane);
    dispatch_collect(plane);
    return true;
}

void plane_remove_calls(struct plane *plane, struct call *const *calls, size_t count)
{
    struct error none;
    plane_change_calls(plane, calls, count, NULL, 0, &none);
}

struct placement *plane_add_link(struct plane *plane, struct call *call, struct link *link,
                                 struct error *error)
{
    dispatch_collect(plane);
    struct placement *parent = plane_placement(plane, call);
    struct flow *flows[CALL_MAX_FLOWS];
    const unsigned count = link_flows(link, flows);
    const bool fits = parent ? reserve_flows(plane, call, flows, count, error)
                             : failure(error, "its call is not running");
    mark_flows(plane, call, flows, count, false);
    if (!fits)
        return NULL;
    struct placement *placement = memory_zeroed(sizeof(*placement));
    *placement = (struct placement){.call = call, .link = link, .worker = parent->worker};
    LIST_INSERT_HEAD(&parent->links, placement, sibling);
    claim_ports(plane, placement);
    struct worker_command *command = dispatch_create_command(COMMAND_ATTACH, 1);
    command->calls[command->count++] = placement;
    dispatch_post_latest(plane, placement->worker, command, &placement->deferred_attach);
    dispatch_wait(plane);
    return placement;
}

void plane_remove_link(struct plane *plane, struct placement *placement)
{
    withdraw(plane, placement);
    dispatch_wait(plane);
    dispatch_collect(plane);
}

void plane_remove_all_calls(struct plane *plane)
{
    for (unsigned address = 0; address < plane->network.address_count; address++)
        for (unsigned udp_port = 0; udp_port < UDP_PORTS; udp_port++)
            if (plane->claims[address][udp_port].call)
                post_removal(plane, plane->claims[address][udp_port].call);
    dispatch_wait(plane);
}

static struct worker_command *command_with_copy(enum worker_command_kind kind,
                                                struct placement *placement, const void *data,
                                                size_t size)
{
    struct worker_command *command = dispatch_create_command(kind, 1);
    command->calls[command->count++] = placement;
    command->data = memory_zeroed(size);
    if (size)
        memcpy(command->data, data, size);
    return command;
}

bool plane_branch(struct plane *plane, struct call *call, const struct branch_peer *peers,
                  unsigned count, struct error *error)
{
    if (count > LEG_MAX_BRANCHES)
        return failure(error, "a group reaches at most %d RFSSs", LEG_MAX_BRANCHES);
    if (!call_prepare_branches(call))
        return failure(error, "only a group's home on the ISSI can have several peers");
    struct placement *placement = plane_placement(plane, call);
    if (!placement)
        return true;
    struct worker_command *command =
        command_with_copy(COMMAND_BRANCH, placement, peers, count * sizeof(*peers));
    command->peer_count = count;
    dispatch_collect(plane);
    dispatch_post_latest(plane, placement->worker, command, &placement->deferred_branch);
    dispatch_wait(plane);
    return true;
}

void plane_redirect_call(struct plane *plane, struct call *call, const struct call_config *config)
{
    struct placement *placement = plane_placement(plane, call);
    if (!placement)
        return;
    note_remotes(placement, config);
    dispatch_collect(plane);
    dispatch_post_latest(plane, placement->worker,
                         command_with_copy(COMMAND_REDIRECT, placement, config, sizeof(*config)),
                         &placement->deferred_redirect);
    dispatch_wait(plane);
}
