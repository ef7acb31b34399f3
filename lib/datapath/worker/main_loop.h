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

enum { PORT_TX_SLOTS = 2048, TRANSFER_SLOTS = 8192 };

/* The most mbufs that one worker has, apart from its transmit queues and rings. */
enum { MAIN_LOOP_LOOSE_MBUFS = 512 };

/* What the workers share. It is fixed while they run. */
struct worker_pool {
    struct nic *nics[PLANE_MAX_PORTS];
    unsigned nic_count;
    struct main_loop *loops[PLANE_MAX_WORKERS];
    unsigned loop_count;
    struct rte_mempool *mempool;
    struct key_table *keys;
    bool spin;
};

/* Frames on their way to one device. */
struct port_tx {
    struct main_loop *sender; /* who sends them, or NULL if this worker has a queue */
    unsigned count;
    nanos moving_at; /* when it was last empty, or the device last took a frame */
    struct rte_mbuf *mbufs[PORT_TX_SLOTS];
};

struct main_loop {
    struct tx_ops tx;
    struct worker *worker;
    struct worker_pool *pool;
    struct command_ring *commands;
    struct rte_ring *handed_over, *to_send; /* of mbufs, from the other workers */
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
    struct port_tx port_txs[];                       /* by device */
};

/* main_loop.c, for the control thread. All of a pool are created before any starts, and stopped
 * before any is destroyed. `core` is -1 for any. */
struct main_loop *main_loop_create(struct worker_pool *pool, struct worker *worker,
                                   struct command_ring *commands);
bool main_loop_start(struct main_loop *loop, int core, struct error *error);
/* False if the thread has not ended within five seconds. */
bool main_loop_stop(struct main_loop *loop);
void main_loop_destroy(struct main_loop *loop);

void main_loop_wake(struct main_loop *loop);

/* port_rx.c. Receives at most a burst from each source. Returns the size of the largest. */
unsigned port_rx_receive(struct main_loop *loop);

/* port_tx.c */
void port_tx_open(struct main_loop *loop);
/* Offers the devices all that waits. True if some still does. */
bool port_tx_flush(struct main_loop *loop);
/* Frees the mbufs that wait, and the spares. */
void port_tx_close(struct main_loop *loop);
