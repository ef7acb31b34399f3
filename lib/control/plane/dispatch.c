#include "lib/control/plane/dispatch.h"

#include <errno.h>

#include "base/memory.h"
#include "lib/control/plane/private.h"

/* A wait is counted in slices, and silence in ticks. If the whole process is held up, that uses
 * only one of them, and no worker is blamed. */
enum { WAIT_SLICES = 5, TICKS_UNTIL_SILENT = 25, TICKS_UNTIL_LOGGED = 100 };

void dispatch_open(struct dispatcher *dispatcher)
{
    sem_init(&dispatcher->ring.answered, 0, 0);
    STAILQ_INIT(&dispatcher->leaving);
    TAILQ_INIT(&dispatcher->deferred);
}

struct worker_command *dispatch_create_command(enum worker_command_kind kind, size_t capacity)
{
    struct worker_command *command = memory_zeroed(sizeof(*command) + capacity * sizeof(void *));
    command->kind = kind;
    return command;
}

static void free_command(struct worker_command *command)
{
    free(command->data);
    free(command);
}

static void wake(struct plane *plane, unsigned worker)
{
    if (!plane->dispatchers[worker].overdue)
        plane->type->wake(plane, worker);
}

bool dispatch_has_room(const struct dispatcher *dispatcher)
{
    return dispatcher->ring.posted - dispatcher->collected < PLANE_COMMAND_SLOTS;
}

bool dispatch_takes_calls(const struct dispatcher *dispatcher)
{
    return dispatch_has_room(dispatcher) &&
           (dispatch_is_responding(dispatcher) ||
            dispatcher->removals - dispatcher->removals_collected < PLANE_MAX_LEAVING);
}

static void put(struct command_ring *ring, struct worker_command *command)
{
    const unsigned posted = atomic_load_explicit(&ring->posted, memory_order_relaxed);
    ring->slots[posted % PLANE_COMMAND_SLOTS] = command;
    atomic_store_explicit(&ring->posted, posted + 1, memory_order_release);
}

void dispatch_post(struct plane *plane, unsigned worker, struct worker_command *command)
{
    put(&plane->dispatchers[worker].ring, command);
    plane->dispatchers[worker].awaited = true;
}

static void drop_deferred(struct dispatcher *dispatcher, struct worker_command **latest)
{
    if (!*latest)
        return;
    TAILQ_REMOVE(&dispatcher->deferred, *latest, deferred);
    free_command(*latest);
    *latest = NULL;
}

void dispatch_post_latest(struct plane *plane, unsigned worker, struct worker_command *command,
                          struct worker_command **latest)
{
    struct dispatcher *dispatcher = &plane->dispatchers[worker];
    if (dispatch_has_room(dispatcher)) {
        dispatch_post(plane, worker, command);
        return;
    }
    drop_deferred(dispatcher, latest);
    command->deferred_at = latest;
    *latest = command;
    TAILQ_INSERT_TAIL(&dispatcher->deferred, command, deferred);
}

void dispatch_removal(struct plane *plane, struct placement *placement)
{
    struct dispatcher *dispatcher = &plane->dispatchers[placement->worker];
    struct command_ring *ring = &dispatcher->ring;
    drop_deferred(dispatcher, &placement->deferred_redirect);
    drop_deferred(dispatcher, &placement->deferred_branch);
    drop_deferred(dispatcher, &placement->deferred_attach);
    placement->commands_before = ring->posted;
    STAILQ_INSERT_TAIL(&dispatcher->leaving, placement, leaving);
    dispatcher->removals++;
    dispatcher->awaited = true;

    placement->removed = true;
    commands_close_ports(plane->workers[placement->worker], placement);
    struct placement *newest = atomic_load_explicit(&ring->removals, memory_order_relaxed);
    do
        placement->next_removal = newest;
    while (!atomic_compare_exchange_weak_explicit(&ring->removals, &newest, placement,
                                                  memory_order_release, memory_order_relaxed));
}

static void post_modes(const struct plane *plane, struct dispatcher *dispatcher)
{
    struct worker_modes modes = plane->modes;
    modes.serial = ++dispatcher->modes_serial;
    atomic_store_explicit(&dispatcher->ring.modes, modes, memory_order_release);
}

void dispatch_modes(struct plane *plane)
{
    dispatch_collect(plane);
    for (unsigned i = 0; i < plane->worker_count; i++) {
        struct dispatcher *dispatcher = &plane->dispatchers[i];
        post_modes(plane, dispatcher);
        dispatcher->awaited = true;
    }
    dispatch_wait(plane);
}

bool dispatch_is_idle(const struct dispatcher *dispatcher)
{
    const struct command_ring *ring = &dispatcher->ring;
    return ring->done == ring->posted && ring->removals_done == dispatcher->removals &&
           worker_modes_equal(ring->modes_done, ring->modes);
}

static void wait_for_slice(struct dispatcher *dispatcher)
{
    const nanos end = clock_read(CLOCK_MONOTONIC) + PLANE_LONGEST_WAIT / WAIT_SLICES;
    const struct timespec until = {.tv_sec = end / SECOND, .tv_nsec = end % SECOND};
    while (!dispatch_is_idle(dispatcher))
        if (sem_clockwait(&dispatcher->ring.answered, CLOCK_MONOTONIC, &until) && errno != EINTR)
            return;
}

void dispatch_wait(struct plane *plane)
{
    for (unsigned i = 0; i < plane->worker_count; i++)
        if (plane->dispatchers[i].awaited)
            wake(plane, i);
    unsigned slices = 0;
    for (unsigned i = 0; i < plane->worker_count; i++) {
        struct dispatcher *dispatcher = &plane->dispatchers[i];
        if (dispatcher->awaited && !dispatcher->overdue) {
            while (slices < WAIT_SLICES && !dispatch_is_idle(dispatcher)) {
                wait_for_slice(dispatcher);
                slices += !dispatch_is_idle(dispatcher);
            }
            dispatcher->overdue = !dispatch_is_idle(dispatcher);
        }
        dispatcher->awaited = false;
    }
}

static void collect_removals(struct plane *plane, struct dispatcher *dispatcher)
{
    const struct command_ring *ring = &dispatcher->ring;
    while (dispatcher->removals_collected != ring->removals_done) {
        struct placement *placement = STAILQ_FIRST(&dispatcher->leaving);
        if ((int)(dispatcher->collected - placement->commands_before) < 0)
            return;
        STAILQ_REMOVE_HEAD(&dispatcher->leaving, leaving);
        dispatcher->removals_collected++;
        plane_free_placement(plane, placement);
    }
}

static void note_answer(struct dispatcher *dispatcher, unsigned worker)
{
    if (dispatcher->silent_ticks >= TICKS_UNTIL_LOGGED)
        log_info("worker %u responds again", worker);
    dispatcher->overdue = false;
    dispatcher->silent_ticks = 0;
    while (!sem_trywait(&dispatcher->ring.answered))
        continue;
}

static void collect(struct plane *plane, unsigned worker)
{
    struct dispatcher *dispatcher = &plane->dispatchers[worker];
    struct command_ring *ring = &dispatcher->ring;
    if (dispatch_is_idle(dispatcher))
        note_answer(dispatcher, worker);
    while (dispatcher->collected != atomic_load_explicit(&ring->done, memory_order_acquire))
        free_command(ring->slots[dispatcher->collected++ % PLANE_COMMAND_SLOTS]);
    collect_removals(plane, dispatcher);
    while (!TAILQ_EMPTY(&dispatcher->deferred) && dispatch_has_room(dispatcher)) {
        struct worker_command *command = TAILQ_FIRST(&dispatcher->deferred);
        TAILQ_REMOVE(&dispatcher->deferred, command, deferred);
        *command->deferred_at = NULL;
        put(ring, command);
    }
}

void dispatch_collect(struct plane *plane)
{
    for (unsigned i = 0; i < plane->worker_count; i++)
        collect(plane, i);
}

void dispatch_tick(struct plane *plane)
{
    for (unsigned i = 0; i < plane->worker_count; i++) {
        struct dispatcher *dispatcher = &plane->dispatchers[i];
        collect(plane, i);
        /* Something to answer. A worker looks at its modes on every turn, so it needs no waking. */
        if (!dispatcher->silent_ticks++)
            post_modes(plane, dispatcher);
        dispatcher->overdue |= !dispatch_is_responding(dispatcher);
        if (dispatcher->silent_ticks == TICKS_UNTIL_LOGGED)
            log_warning("worker %u does not respond, so its %u calls are silent", i,
                        dispatcher->calls);
    }
}

bool dispatch_is_responding(const struct dispatcher *dispatcher)
{
    return dispatcher->silent_ticks < TICKS_UNTIL_SILENT;
}

void dispatch_close(struct plane *plane, unsigned worker)
{
    struct dispatcher *dispatcher = &plane->dispatchers[worker];
    drop_deferred(dispatcher, &dispatcher->deferred_tap);
    collect(plane, worker);
    free(dispatcher->tapped);
    sem_destroy(&dispatcher->ring.answered);
}
