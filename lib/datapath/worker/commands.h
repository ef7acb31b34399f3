/* Where the control thread and one worker meet. Neither needs the other to be running.
 *
 * Three things pass to the worker. Commands go through a ring, in order. Removals go on a list,
 * which is never full and is served first. Modes are a value, of which only the latest counts. The
 * control thread allocates everything, and frees it once the worker has counted it as done. */
#pragma once

#include <semaphore.h>
#include <sys/queue.h>

#include "base/util.h"
#include "lib/datapath/worker/worker.h"

/* So that a worker is back at its packets within a millisecond. */
enum { CALLS_AT_A_TIME = 256 };

/* A call's or a link's place on a worker, from its addition until the worker has let go of it. */
struct placement {
    struct call *call;
    struct link *link; /* of that call; or NULL for the call itself */
    uint8_t worker;

    atomic_bool removed;            /* commands that still wait then pass it by */
    struct placement *next_removal; /* the worker's once it is on the list */
    bool attached;                  /* the worker's */

    /* The rest is the control thread's. */
    bool destroy;             /* its call goes with it */
    unsigned commands_before; /* `posted` at its removal: no later command names it */
    struct endpoint remotes[SIDE_COUNT];
    struct worker_command *deferred_redirect, *deferred_branch, *deferred_attach;
    LIST_HEAD(, placement) links; /* of a call */
    LIST_ENTRY(placement) sibling;
    STAILQ_ENTRY(placement) leaving;
};

/* Any thread may ask. */
unsigned commands_flows(const struct placement *placement, struct flow *flows[CALL_MAX_FLOWS]);
/* Any thread may do this. The worker then takes no more packets for it. */
void commands_close_ports(const struct worker *worker, const struct placement *placement);

enum worker_command_kind {
    COMMAND_ATTACH,
    COMMAND_READ,
    COMMAND_REDIRECT,
    COMMAND_BRANCH,
    COMMAND_TAP,
    COMMAND_END_TAP, /* the only kind that has no calls */
};

/* One thing to do to each of any number of a worker's calls. */
struct worker_command {
    enum worker_command_kind kind;
    /* One allocation, which goes with the command. */
    union {
        void *data;
        struct plane_call_status *statuses; /* COMMAND_READ: one for each call */
        struct call_config *config;         /* COMMAND_REDIRECT */
        struct branch_peer *peers;          /* COMMAND_BRANCH */
    };
    unsigned peer_count;
    struct rte_ring *tapped; /* COMMAND_TAP: where the frames go, and their `capture` */
    uint32_t capture;

    /* The control thread's, while the ring has no room for it. */
    struct worker_command **deferred_at;
    TAILQ_ENTRY(worker_command) deferred;

    size_t count;
    struct placement *calls[];
};

/* It has no padding, and fits one atomic word. */
struct worker_modes {
    uint16_t links_up; /* a bit for each device */
    uint16_t returns;  /* from standby or a dead link, which a worker that was held up has missed */
    uint16_t serial;   /* so that the same modes again show whether the worker responds */
    bool standby, draining;
};

_Static_assert(PLANE_MAX_PORTS <= 16 && sizeof(struct worker_modes) == 8, "the modes fit a word");

static inline bool worker_modes_equal(struct worker_modes a, struct worker_modes b)
{
    return !memcmp(&a, &b, sizeof(a));
}

/* The counts wrap. All zeros is empty, once `answered` has been set up. */
struct command_ring {
    /* From the control thread. */
    atomic_uint posted;
    struct placement *_Atomic removals; /* the newest first */
    _Atomic struct worker_modes modes;
    struct worker_command *slots[PLANE_COMMAND_SLOTS];

    /* From the worker. */
    atomic_uint done, removals_done;
    _Atomic struct worker_modes modes_done;
    sem_t answered; /* only a hint to look at those three */

    /* The worker's own. */
    struct placement *removing; /* the oldest first */
    size_t progress;            /* within the command in hand */
};

/* The rest is for the worker. */

/* Takes the modes, and then removals and commands for at most `limit` calls. Without `attach` it
 * stops at the first new call. True if it did anything. */
bool commands_serve(struct command_ring *ring, struct worker *worker, size_t limit, bool attach);

bool commands_waiting(struct command_ring *ring);
