/* Asks the workers how their calls are. */
#include "base/memory.h"
#include "lib/control/plane/private.h"

/* A worker that is overdue is not asked, so that no amount of asking fills its ring. */
static void post_reads(struct plane *plane, struct call *const *calls, size_t count,
                       struct worker_command **reads)
{
    for (size_t i = 0; i < count; i++) {
        struct placement *placement = plane_placement(plane, calls[i]);
        const struct dispatcher *dispatcher =
            placement ? &plane->dispatchers[placement->worker] : NULL;
        if (!dispatcher || dispatcher->overdue || !dispatch_has_room(dispatcher))
            continue;
        struct worker_command **read = &reads[placement->worker];
        if (!*read)
            *read = dispatch_create_command(COMMAND_READ, count - i);
        (*read)->calls[(*read)->count++] = placement;
    }
    for (unsigned i = 0; i < plane->worker_count; i++) {
        if (!reads[i])
            continue;
        /* Not the caller's memory, which a late answer would outlive. */
        reads[i]->statuses = memory_zeroed(reads[i]->count * sizeof(struct plane_call_status));
        dispatch_post(plane, i, reads[i]);
    }
}

void plane_read_calls(struct plane *plane, struct call *const *calls, size_t count,
                      struct plane_call_status *statuses)
{
    struct worker_command *reads[PLANE_MAX_WORKERS] = {0};
    dispatch_collect(plane);
    post_reads(plane, calls, count, reads);
    dispatch_wait(plane);
    size_t taken[PLANE_MAX_WORKERS] = {0};
    for (size_t i = 0; i < count; i++) {
        const struct placement *placement = plane_placement(plane, calls[i]);
        if (!placement)
            continue;
        const unsigned worker = placement->worker;
        if (reads[worker] && !plane->dispatchers[worker].overdue)
            statuses[i] = reads[worker]->statuses[taken[worker]++];
        else
            statuses[i] = (struct plane_call_status){
                .call = {.last_drop = PACKETS_USED, .since_packet = {NEVER, NEVER}},
                .worker = worker,
                .unanswered = true,
            };
        memcpy(statuses[i].remotes, placement->remotes, sizeof(placement->remotes));
    }
    dispatch_collect(plane);
}
