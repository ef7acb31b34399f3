/* On x86 DPDK's default is volatile accesses and compiler barriers. These are the same
 * instructions, but are also right in C11, which ThreadSanitizer judges by. */
#define RTE_USE_C11_MEM_MODEL

#include "lib/datapath/worker/ring.h"

#include <stdlib.h>
#include <string.h>

struct rte_ring *ring_create(unsigned slots, size_t size, enum ring_producers producers)
{
    const size_t memory = (size_t)rte_ring_get_memsize_elem((unsigned)size, slots);
    struct rte_ring *ring = aligned_alloc(RTE_CACHE_LINE_SIZE, memory);
    if (!ring)
        return NULL;
    memset(ring, 0, memory); /* so that no worker takes its page faults */
    /* With RTS, no producer waits for another that has lost its core. */
    rte_ring_init(ring, "worker", slots,
                  RING_F_SC_DEQ | (producers == ONE_PRODUCER ? RING_F_SP_ENQ : RING_F_MP_RTS_ENQ));
    if (producers == MANY_PRODUCERS)
        rte_ring_set_prod_htd_max(ring, slots);
    return ring;
}

bool ring_put(struct rte_ring *ring, const void *element, size_t size)
{
    return rte_ring_enqueue_bulk_elem(ring, element, (unsigned)size, 1, NULL);
}

bool ring_take(struct rte_ring *ring, void *element, size_t size)
{
    return rte_ring_sc_dequeue_bulk_elem(ring, element, (unsigned)size, 1, NULL);
}

unsigned ring_put_mbufs(struct rte_ring *ring, struct rte_mbuf *const *mbufs, unsigned count)
{
    return rte_ring_enqueue_burst_elem(ring, mbufs, sizeof(void *), count, NULL);
}

unsigned ring_take_mbufs(struct rte_ring *ring, struct rte_mbuf **mbufs, unsigned capacity)
{
    return rte_ring_sc_dequeue_burst_elem(ring, mbufs, sizeof(void *), capacity, NULL);
}
