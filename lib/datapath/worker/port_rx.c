/* From the devices' queues, and from the other workers, to this worker. */
#include <rte_mbuf.h>

#include "lib/datapath/worker/main_loop.h"
#include "lib/datapath/worker/ring.h"

/* Returns whether the NIC has vouched for every checksum. */
static bool unwrap(struct rte_mbuf *const *mbufs, unsigned count, struct ethernet_frame *frames)
{
    const uint64_t flags = RTE_MBUF_F_RX_IP_CKSUM_MASK | RTE_MBUF_F_RX_L4_CKSUM_MASK;
    const uint64_t good = RTE_MBUF_F_RX_IP_CKSUM_GOOD | RTE_MBUF_F_RX_L4_CKSUM_GOOD;
    bool verified = true;
    for (unsigned i = 0; i < count; i++) {
        frames[i] =
            (struct ethernet_frame){rte_pktmbuf_mtod(mbufs[i], uint8_t *), mbufs[i]->data_len};
        verified &= (mbufs[i]->ol_flags & flags) == good;
    }
    return verified;
}

/* Gives each other worker its mbufs in one go, and sets them to NULL. */
static void hand_over(struct main_loop *loop, struct rte_mbuf **mbufs, uint8_t *owners,
                      unsigned count)
{
    struct counters *counters = &loop->worker->counters;
    for (unsigned first = 0; first < count; first++) {
        const uint8_t owner = owners[first];
        if (owner == NO_WORKER)
            continue;
        struct rte_mbuf *parcel[BURST];
        unsigned size = 0;
        for (unsigned i = first; i < count; i++) {
            if (owners[i] == owner) {
                parcel[size++] = mbufs[i];
                mbufs[i] = NULL;
                owners[i] = NO_WORKER;
            }
        }
        const unsigned taken = ring_put_mbufs(loop->pool->loops[owner]->handed_over, parcel, size);
        counters_add(counters, PACKETS_HANDED_OVER, taken);
        counters_add(counters, PACKETS_IN, size - taken);
        counters_add(counters, DROP_HANDOVER_FULL, size - taken);
        rte_pktmbuf_free_bulk(parcel + taken, size - taken);
    }
}

static unsigned receive_queue(struct main_loop *loop, unsigned device, unsigned queue)
{
    struct rte_mbuf *mbufs[BURST];
    const unsigned count = nic_receive(loop->pool->nics[device], queue, mbufs, BURST);
    if (!count)
        return 0;
    struct ethernet_frame frames[BURST];
    enum checksum_trust trust = CHECKSUMS_VERIFY;
    if (unwrap(mbufs, count, frames))
        trust = CHECKSUMS_VERIFIED;
    else if (device_is_kernel(&loop->worker->network->devices[device]))
        trust = CHECKSUMS_MAY_BE_PARTIAL;
    uint8_t owners[BURST];
    if (worker_receive(loop->worker, device, frames, count, trust, owners))
        hand_over(loop, mbufs, owners, count);
    rte_pktmbuf_free_bulk(mbufs, count);
    return count;
}

static unsigned receive_handed_over(struct main_loop *loop)
{
    struct rte_mbuf *mbufs[BURST];
    const unsigned count = ring_take_mbufs(loop->handed_over, mbufs, BURST);
    if (!count)
        return 0;
    struct ethernet_frame frames[BURST];
    unwrap(mbufs, count, frames);
    worker_receive_handed_over(loop->worker, frames, count);
    rte_pktmbuf_free_bulk(mbufs, count);
    return count;
}

unsigned port_rx_receive(struct main_loop *loop)
{
    const struct worker_pool *pool = loop->pool;
    unsigned largest = receive_handed_over(loop);
    for (unsigned device = 0; device < pool->nic_count; device++) {
        const unsigned queues = nic_queues(pool->nics[device]);
        for (unsigned queue = loop->worker->index; queue < queues; queue += pool->loop_count) {
            const unsigned count = receive_queue(loop, device, queue);
            largest = MAX(largest, count);
        }
    }
    return largest;
}
