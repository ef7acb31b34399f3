/* From this worker to the devices' queues. */
#include <rte_mbuf.h>

#include "base/prefetch.h"
#include "lib/datapath/worker/main_loop.h"
#include "lib/datapath/worker/ring.h"

/* Longer than it takes to notice that a link has come up. */
#define LONGEST_STALL (100 * MILLISECOND)

enum { ETHERNET_MIN = 60 };

static void find_room(struct poller *poller)
{
    if (!poller->spare_count && !rte_pktmbuf_alloc_bulk(poller->fleet->pool, poller->spares, BURST))
        poller->spare_count = BURST;
    if (!poller->spare_count) {
        poller->wire.room = poller->nowhere;
        return;
    }
    poller->wire.room = rte_pktmbuf_mtod(poller->spares[poller->spare_count - 1], uint8_t *);
    prefetch_range(poller->wire.room, 3 * CACHE_LINE);
}

static void discard(struct poller *poller, unsigned device, struct rte_mbuf **mbufs, unsigned count)
{
    struct worker *worker = poller->worker;
    enum counter reason = worker->link_up[device] ? UNSENT_RING_FULL : UNSENT_LINK_DOWN;
    counters_add(&worker->counters, worker->standby ? UNSENT_STANDBY : reason, count);
    rte_pktmbuf_free_bulk(mbufs, count);
}

static unsigned offer(struct poller *poller, unsigned device, struct outlet *outlet)
{
    struct worker *worker = poller->worker;
    if (outlet->relay)
        return ring_put_mbufs(outlet->relay->relayed, outlet->mbufs, outlet->count);
    if (!worker->link_up[device])
        return 0;
    unsigned sent = 0, burst = BURST;
    while (sent < outlet->count && burst == BURST) {
        burst = nic_transmit(poller->fleet->nics[device], worker->index, outlet->mbufs + sent,
                             MIN(outlet->count - sent, BURST));
        sent += burst;
    }
    counters_add(&worker->counters, PACKETS_OUT, sent);
    return sent;
}

static void flush(struct poller *poller, unsigned device)
{
    struct outlet *outlet = &poller->outlets[device];
    const struct worker *worker = poller->worker;
    unsigned gone = worker->standby ? 0 : offer(poller, device, outlet);
    if (!gone && (worker->standby || worker->now - outlet->moving_at > LONGEST_STALL)) {
        discard(poller, device, outlet->mbufs, outlet->count);
        gone = outlet->count;
    }
    if (!gone)
        return;
    outlet->count -= gone;
    outlet->moving_at = worker->now;
    memmove(outlet->mbufs, outlet->mbufs + gone, outlet->count * sizeof(void *));
}

static void enqueue(struct poller *poller, unsigned device, struct rte_mbuf *mbuf)
{
    struct outlet *outlet = &poller->outlets[device];
    if (outlet->count == OUTLET_SLOTS) {
        discard(poller, device, &mbuf, 1);
        return;
    }
    if (!outlet->count)
        outlet->moving_at = poller->worker->now;
    outlet->mbufs[outlet->count++] = mbuf;
    if (outlet->count % BURST == 0)
        flush(poller, device);
}

static void send_frame(struct wire *wire, unsigned device, const uint8_t *frame, size_t size)
{
    struct poller *poller = CONTAINER_OF(wire, struct poller, wire);
    if (poller->spare_count) {
        struct rte_mbuf *mbuf = poller->spares[--poller->spare_count];
        mbuf->data_off += (uint16_t)(frame - wire->room);
        if (size < ETHERNET_MIN) { /* not every NIC pads, or pads with zeros */
            memset(rte_pktmbuf_mtod_offset(mbuf, uint8_t *, size), 0, ETHERNET_MIN - size);
            size = ETHERNET_MIN;
        }
        mbuf->pkt_len = mbuf->data_len = (uint16_t)size;
        mbuf->hash.usr = device;
        enqueue(poller, device, mbuf);
    } else {
        counters_add(&poller->worker->counters, UNSENT_NO_MBUF, 1);
    }
    find_room(poller);
}

void poller_open_outlets(struct poller *poller)
{
    const struct fleet *fleet = poller->fleet;
    const unsigned index = poller->worker->index;
    for (unsigned device = 0; device < fleet->nic_count; device++) {
        const unsigned queues = nic_queues(fleet->nics[device]);
        poller->outlets[device].relay = index < queues ? NULL : fleet->pollers[index % queues];
    }
    poller->wire.send = send_frame;
    find_room(poller);
}

bool poller_flush(struct poller *poller)
{
    struct rte_mbuf *mbufs[BURST];
    unsigned count = BURST;
    for (unsigned taken = 0; count == BURST && taken < TRANSFER_SLOTS; taken += count) {
        count = ring_take_mbufs(poller->relayed, mbufs, BURST);
        for (unsigned i = 0; i < count; i++)
            enqueue(poller, mbufs[i]->hash.usr, mbufs[i]);
    }
    bool waiting = false;
    for (unsigned device = 0; device < poller->fleet->nic_count; device++) {
        if (poller->outlets[device].count)
            flush(poller, device);
        waiting |= poller->outlets[device].count && poller->worker->link_up[device];
    }
    return waiting;
}

void poller_close_outlets(struct poller *poller)
{
    for (unsigned device = 0; device < poller->fleet->nic_count; device++)
        discard(poller, device, poller->outlets[device].mbufs, poller->outlets[device].count);
    rte_pktmbuf_free_bulk(poller->spares, poller->spare_count);
}
