/* A live worker's thread, with its share of the devices' queues.
 *
 * Queue q of a device belongs to worker q modulo their number. A worker that has no queue on a
 * device sends through one that has, and each hands over the packets of the others' calls. */
#pragma once

#include <pthread.h>
#include <semaphore.h>

#include "base/util.h"
#include "lib/datapath/net/nic.h"
#include "lib/datapath/worker/commands.h"

enum { OUTLET_SLOTS = 2048, TRANSFER_SLOTS = 8192 };

/* The most mbufs that one poller has, apart from its outlets and rings. */
enum { POLLER_LOOSE_MBUFS = 512 };

/* What the pollers share. It is fixed while they run. */
struct fleet {
    struct nic *nics[PLANE_MAX_PORTS];
    unsigned nic_count;
    struct poller *pollers[PLANE_MAX_WORKERS];
    unsigned poller_count;
    struct rte_mempool *pool;
    struct key_table *keys;
    bool spin;
};

/* Frames on their way to one device. */
struct outlet {
    struct poller *relay; /* who sends them, or NULL if this poller has a queue */
    unsigned count;
    nanos moving_at; /* when it was last empty, or the device last took a frame */
    struct rte_mbuf *mbufs[OUTLET_SLOTS];
};

struct poller {
    struct wire wire;
    struct worker *worker;
    struct fleet *fleet;
    struct command_ring *commands;
    struct rte_ring *handed_over, *relayed; /* of mbufs, from the other pollers */
    struct rte_ring *events;                /* to the control thread */
    unsigned spare_count;
    struct rte_mbuf *spares[BURST]; /* `wire.room` is in the last */
    nanos reported_at, cpu_at_report, busy_since_report;
    nanos ran_at;         /* when it last looked whether it had been held up */
    unsigned stale_turns; /* left for reading what came while it was held up */

    /* The control thread sets this, and rings the doorbell. */
    _Alignas(CACHE_LINE) atomic_bool stopping;
    sem_t doorbell;
    pthread_t thread;
    bool started;

    /* Any thread may read these. */
    _Alignas(CACHE_LINE) atomic_uint spurts;
    _Atomic float load;
    _Atomic nanos busy, seen_at;

    _Alignas(CACHE_LINE) uint8_t nowhere[FRAME_MAX]; /* the room while there is no mbuf */
    struct outlet outlets[];                         /* by device */
};

/* poller.c, for the control thread. All of a fleet are created before any starts, and stopped
 * before any is destroyed. `core` is -1 for any. */
struct poller *poller_create(struct fleet *fleet, struct worker *worker,
                             struct command_ring *commands);
bool poller_start(struct poller *poller, int core, struct error *error);
/* False if the thread has not ended within five seconds. */
bool poller_stop(struct poller *poller);
void poller_destroy(struct poller *poller);

void poller_wake(struct poller *poller);

/* inlet.c. Receives at most a burst from each source. Returns the size of the largest. */
unsigned poller_receive(struct poller *poller);

/* outlet.c */
void poller_open_outlets(struct poller *poller);
/* Offers the devices all that waits. True if some still does. */
bool poller_flush(struct poller *poller);
/* Frees the mbufs that wait, and the spares. */
void poller_close_outlets(struct poller *poller);
