/* From this worker to the devices' queues. */
#include <rte_mbuf.h>

#include "base/prefetch.h"
#include "lib/datapath/worker/main_loop.h"
#include "lib/datapath/worker/ring.h"

/* Longer than it takes to notice that a link has come up. */
#define LONGEST_STALL (100 * MILLISECOND)

enum { ETHERNET_MIN = 60 };

static void find_room(struct main_loop *loop)
{
    if (!loop->spare_count && !rte_pktmbuf_alloc_bulk(loop->pool->mempool, loop->spares, BURST))
        loop->spare_count = BURST;
    if (!loop->spare_count) {
        loop->tx.room = loop->nowhere;
        return;
    }
    loop->tx.room = rte_pktmbuf_mtod(loop->spares[loop->spare_count - 1], uint8_t *);
    prefetch_range(loop->tx.room, 3 * CACHE_LINE);
}

static void discard(struct main_loop *loop, unsigned device, struct rte_mbuf **mbufs,
                    unsigned count)
{
    struct worker *worker = loop->worker;
    enum counter reason = worker->link_up[device] ? UNSENT_RING_FULL : UNSENT_LINK_DOWN;
    counters_add(&worker->counters, worker->standby ? UNSENT_STANDBY : reason, count);
    rte_pktmbuf_free_bulk(mbufs, count);
}

static unsigned offer(struct main_loop *loop, unsigned device, struct port_tx *port_tx)
{
    struct worker *worker = loop->worker;
    if (port_tx->sender)
        return ring_put_mbufs(port_tx->sender->to_send, port_tx->mbufs, port_tx->count);
    if (!worker->link_up[device])
        return 0;
    unsigned sent = 0, burst = BURST;
    while (sent < port_tx->count && burst == BURST) {
        burst = nic_transmit(loop->pool->nics[device], worker->index, port_tx->mbufs + sent,
                             MIN(port_tx->count - sent, BURST));
        sent += burst;
    }
    counters_add(&worker->counters, PACKETS_OUT, sent);
    return sent;
}

static void flush(struct main_loop *loop, unsigned device)
{
    struct port_tx *port_tx = &loop->port_txs[device];
    const struct worker *worker = loop->worker;
    unsigned gone = worker->standby ? 0 : offer(loop, device, port_tx);
    if (!gone && (worker->standby || worker->now - port_tx->moving_at > LONGEST_STALL)) {
        discard(loop, device, port_tx->mbufs, port_tx->count);
        gone = port_tx->count;
    }
    if (!gone)
        return;
    port_tx->count -= gone;
    port_tx->moving_at = worker->now;
    memmove(port_tx->mbufs, port_tx->mbufs + gone, port_tx->count * sizeof(void *));
}

static void enqueue(struct main_loop *loop, unsigned device, struct rte_mbuf *mbuf)
{
    struct port_tx *port_tx = &loop->port_txs[device];
    if (port_tx->count == PORT_TX_SLOTS) {
        discard(loop, device, &mbuf, 1);
        return;
    }
    if (!port_tx->count)
        port_tx->moving_at = loop->worker->now;
    port_tx->mbufs[port_tx->count++] = mbuf;
    if (port_tx->count % BURST == 0)
        flush(loop, device);
}

static void send_frame(struct tx_ops *tx, unsigned device, const uint8_t *frame, size_t size)
{
    struct main_loop *loop = CONTAINER_OF(tx, struct main_loop, tx);
    if (loop->spare_count) {
        struct rte_mbuf *mbuf = loop->spares[--loop->spare_count];
        mbuf->data_off += (uint16_t)(frame - tx->room);
        if (size < ETHERNET_MIN) { /* not every NIC pads, or pads with zeros */
            memset(rte_pktmbuf_mtod_offset(mbuf, uint8_t *, size), 0, ETHERNET_MIN - size);
            size = ETHERNET_MIN;
        }
        mbuf->pkt_len = mbuf->data_len = (uint16_t)size;
        mbuf->hash.usr = device;
        enqueue(loop, device, mbuf);
    } else {
        counters_add(&loop->worker->counters, UNSENT_NO_MBUF, 1);
    }
    find_room(loop);
}

void port_tx_open(struct main_loop *loop)
{
    const struct worker_pool *pool = loop->pool;
    const unsigned index = loop->worker->index;
    for (unsigned device = 0; device < pool->nic_count; device++) {
        const unsigned queues = nic_queues(pool->nics[device]);
        loop->port_txs[device].sender = index < queues ? NULL : pool->loops[index % queues];
    }
    loop->tx.send = send_frame;
    find_room(loop);
}

bool port_tx_flush(struct main_loop *loop)
{
    struct rte_mbuf *mbufs[BURST];
    unsigned count = BURST;
    for (unsigned taken = 0; count == BURST && taken < TRANSFER_SLOTS; taken += count) {
        count = ring_take_mbufs(loop->to_send, mbufs, BURST);
        for (unsigned i = 0; i < count; i++)
            enqueue(loop, mbufs[i]->hash.usr, mbufs[i]);
    }
    bool waiting = false;
    for (unsigned device = 0; device < loop->pool->nic_count; device++) {
        if (loop->port_txs[device].count)
            flush(loop, device);
        waiting |= loop->port_txs[device].count && loop->worker->link_up[device];
    }
    return waiting;
}

void port_tx_close(struct main_loop *loop)
{
    for (unsigned device = 0; device < loop->pool->nic_count; device++)
        discard(loop, device, loop->port_txs[device].mbufs, loop->port_txs[device].count);
    rte_pktmbuf_free_bulk(loop->spares, loop->spare_count);
}
