/* The control thread's side of the workers' command rings. Only dispatch_wait ever waits. */
#pragma once

#include "lib/control/plane/plane.h"
#include "lib/datapath/worker/commands.h"

/* One for each worker. */
struct dispatcher {
    struct command_ring ring;
    unsigned calls;     /* placed on it, and not removed */
    unsigned collected; /* of the ring's commands */
    unsigned removals, removals_collected;
    STAILQ_HEAD(, placement) leaving;      /* removed, in order, and not yet let go */
    TAILQ_HEAD(, worker_command) deferred; /* there are any only while the ring is full */
    struct worker_command *deferred_tap;
    struct rte_ring *tapped; /* NULL until its first capture */
    bool awaited;            /* it has been given something since the last wait */
    bool overdue;            /* it is not waited for again until it has caught up */
    unsigned silent_ticks;
    uint16_t modes_serial;
};

void dispatch_open(struct dispatcher *dispatcher);
/* Once the worker has served all that it was given, and has stopped. */
void dispatch_close(struct plane *plane, unsigned worker);

/* With room for so many calls, and none yet. */
struct worker_command *dispatch_create_command(enum worker_command_kind kind, size_t capacity);

/* These take the command. The first needs dispatch_has_room. The second is never refused: while
 * the ring is full, the command waits in `*latest`, in place of any earlier one there. */
void dispatch_post(struct plane *plane, unsigned worker, struct worker_command *command);
void dispatch_post_latest(struct plane *plane, unsigned worker, struct worker_command *command,
                          struct worker_command **latest);
bool dispatch_has_room(const struct dispatcher *dispatcher);
/* It has room, and is not silent with PLANE_MAX_LEAVING removed calls still in memory. */
bool dispatch_takes_calls(const struct dispatcher *dispatcher);

/* Stops the call's packets at once. The placement is freed when the worker has let go of it. */
void dispatch_removal(struct plane *plane, struct placement *placement);

/* Gives plane->modes to every worker, and waits. */
void dispatch_modes(struct plane *plane);

/* Waits for the workers that have just been given something, for PLANE_LONGEST_WAIT in all, and
 * not at all for one that is overdue. It frees nothing, so a command's results can be read. */
void dispatch_wait(struct plane *plane);
bool dispatch_is_idle(const struct dispatcher *dispatcher);

/* Frees what the workers have finished with, and posts what was deferred. */
void dispatch_collect(struct plane *plane);

/* Every 10 ms: collects, and finds the workers that do not respond. */
void dispatch_tick(struct plane *plane);

/* False once it has been silent for longer than a busy machine explains. */
bool dispatch_is_responding(const struct dispatcher *dispatcher);
