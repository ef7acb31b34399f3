/* A worker's side of its command ring. */
#include "lib/datapath/worker/commands.h"

unsigned commands_flows(const struct placement *placement, struct flow *flows[CALL_MAX_FLOWS])
{
    return placement->link ? link_flows(placement->link, flows)
                           : call_flows(placement->call, flows);
}

void commands_close_ports(const struct worker *worker, const struct placement *placement)
{
    struct flow *flows[CALL_MAX_FLOWS];
    worker_close_ports(worker, flows, commands_flows(placement, flows));
}

static bool take_modes(struct command_ring *ring, struct worker *worker)
{
    const struct worker_modes modes = atomic_load_explicit(&ring->modes, memory_order_acquire);
    const struct worker_modes before =
        atomic_load_explicit(&ring->modes_done, memory_order_relaxed);
    if (worker_modes_equal(modes, before))
        return false;
    scheduler_refuse_spurts(worker->scheduler, modes.draining);
    worker_set_standby(worker, modes.standby);
    for (unsigned device = 0; device < worker->network->device_count; device++)
        worker->link_up[device] = modes.links_up >> device & 1;
    if (modes.returns != before.returns)
        worker_rejoin(worker);
    atomic_store_explicit(&ring->modes_done, modes, memory_order_release);
    return true;
}

/* The oldest, or NULL. */
static struct placement *take_removal(struct command_ring *ring)
{
    if (!ring->removing && atomic_load_explicit(&ring->removals, memory_order_relaxed)) {
        struct placement *newest =
            atomic_exchange_explicit(&ring->removals, NULL, memory_order_acquire);
        while (newest) {
            struct placement *older = newest->next_removal;
            newest->next_removal = ring->removing;
            ring->removing = newest;
            newest = older;
        }
    }
    struct placement *oldest = ring->removing;
    if (oldest)
        ring->removing = oldest->next_removal;
    return oldest;
}

static bool serve_removal(struct command_ring *ring, struct worker *worker)
{
    const struct placement *placement = take_removal(ring);
    if (!placement)
        return false;
    if (placement->attached && placement->link)
        worker_detach_link(worker, placement->link);
    else if (placement->attached)

        worker_detach(worker, placement->call);
    atomic_fetch_add_explicit(&ring->removals_done, 1, memory_order_release);
    return true;
}

static void attach_call(struct worker *worker, struct placement *placement)
{
    if (placement->link)
        worker_attach_link(worker, placement->link);
    else
        worker_attach(worker, placement->call);
    placement->attached = true;
    /* The control thread marks a call and then closes its ports. This is in the other order, so if
     * the two cross, one of them closes the ports last. */
    if (placement->removed)
        commands_close_ports(worker, placement);
}

static void obey(struct worker *worker, const struct worker_command *command, size_t index)
{
    if (command->kind == COMMAND_END_TAP) {
        worker_tap(worker, NULL, NULL, 0);
        return;
    }
    struct placement *placement = command->calls[index];
    if (placement->removed)
        return;
    if (command->kind == COMMAND_ATTACH)
        attach_call(worker, placement);
    else if (command->kind == COMMAND_READ)
        worker_read_call(worker, placement->call, &command->statuses[index]);
    else if (command->kind == COMMAND_REDIRECT)
        call_redirect(placement->call, command->config);
    else if (command->kind == COMMAND_BRANCH)
        worker_branch(worker, placement->call, command->peers, command->peer_count);
    else
        worker_tap(worker, placement->call, command->tapped, command->capture);
}

/* One call's worth. `posted` is read first, so that no command overtakes an earlier removal. */
static bool serve_one(struct command_ring *ring, struct worker *worker, bool attach)
{
    const unsigned posted = atomic_load_explicit(&ring->posted, memory_order_acquire);
    if (serve_removal(ring, worker))
        return true;
    const unsigned done = atomic_load_explicit(&ring->done, memory_order_relaxed);
    if (done == posted)
        return false;
    const struct worker_command *command = ring->slots[done % PLANE_COMMAND_SLOTS];
    if (command->kind == COMMAND_ATTACH && !attach)
        return false;
    obey(worker, command, ring->progress);
    if (++ring->progress >= command->count) {
        ring->progress = 0;
        atomic_store_explicit(&ring->done, done + 1, memory_order_release);
    }
    return true;
}

bool commands_serve(struct command_ring *ring, struct worker *worker, size_t limit, bool attach)
{
    const bool changed = take_modes(ring, worker);
    size_t served = 0;
    while (served < limit && serve_one(ring, worker, attach))
        served++;
    return changed || served;
}

bool commands_waiting(struct command_ring *ring)
{
    return ring->removing || atomic_load_explicit(&ring->removals, memory_order_relaxed) ||
           atomic_load_explicit(&ring->done, memory_order_relaxed) !=
               atomic_load_explicit(&ring->posted, memory_order_relaxed);
}
