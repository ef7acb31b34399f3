/* From the devices' queues, and from the other workers, to this worker. */
#include <rte_mbuf.h>

#include "lib/datapath/worker/main_loop.h"
#include "lib/datapath/worker/ring.h"

/* Returns whether the NIC has vouched for every checksum. */
static bool unwrap(struct rte_mbuf *const *mbufs, unsigned count, struct wire_frame *frames)
{
    const uint64_t flags = RTE_MBUF_F_RX_IP_CKSUM_MASK | RTE_MBUF_F_RX_L4_CKSUM_MASK;
    const uint64_t good = RTE_MBUF_F_RX_IP_CKSUM_GOOD | RTE_MBUF_F_RX_L4_CKSUM_GOOD;
    bool verified = true;
    for (unsigned i = 0; i < count; i++) {
        frames[i] = (struct wire_frame){rte_pktmbuf_mtod(mbufs[i], uint8_t *), mbufs[i]->data_len};
        verified &= (mbufs[i]->ol_flags & flags) == good;
    }
    return verified;
}

/* Gives each other worker its mbufs in one go, and sets them to NULL. */
static void hand_over(struct poller *poller, struct rte_mbuf **mbufs, uint8_t *owners,
                      unsigned count)
{
    struct counters *counters = &poller->worker->counters;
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
        const unsigned taken =
            ring_put_mbufs(poller->fleet->pollers[owner]->handed_over, parcel, size);
        counters_add(counters, PACKETS_HANDED_OVER, taken);
        counters_add(counters, PACKETS_IN, size - taken);
        counters_add(counters, DROP_HANDOVER_FULL, size - taken);
        rte_pktmbuf_free_bulk(parcel + taken, size - taken);
    }
}

static unsigned receive_queue(struct poller *poller, unsigned device, unsigned queue)
{
    struct rte_mbuf *mbufs[BURST];
    const unsigned count = nic_receive(poller->fleet->nics[device], queue, mbufs, BURST);
    if (!count)
        return 0;
    struct wire_frame frames[BURST];
    enum checksum_trust trust = CHECKSUMS_VERIFY;
    if (unwrap(mbufs, count, frames))
        trust = CHECKSUMS_VERIFIED;
    else if (device_is_kernel(&poller->worker->network->devices[device]))
        trust = CHECKSUMS_MAY_BE_PARTIAL;
    uint8_t owners[BURST];
    if (worker_receive(poller->worker, device, frames, count, trust, owners))
        hand_over(poller, mbufs, owners, count);
    rte_pktmbuf_free_bulk(mbufs, count);
    return count;
}

static unsigned receive_handed_over(struct poller *poller)
{
    struct rte_mbuf *mbufs[BURST];
    const unsigned count = ring_take_mbufs(poller->handed_over, mbufs, BURST);
    if (!count)
        return 0;
    struct wire_frame frames[BURST];
    unwrap(mbufs, count, frames);
    worker_receive_handed_over(poller->worker, frames, count);
    rte_pktmbuf_free_bulk(mbufs, count);
    return count;
}

unsigned poller_receive(struct poller *poller)
{
    const struct fleet *fleet = poller->fleet;
    unsigned largest = receive_handed_over(poller);
    for (unsigned device = 0; device < fleet->nic_count; device++) {
        const unsigned queues = nic_queues(fleet->nics[device]);
        for (unsigned queue = poller->worker->index; queue < queues; queue += fleet->poller_count) {
            const unsigned count = receive_queue(poller, device, queue);
            largest = MAX(largest, count);
        }
    }
    return largest;
}
