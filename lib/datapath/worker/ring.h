/* DPDK's rings on ordinary memory, which needs no EAL. Each has one consumer. */
#pragma once

#include <rte_ring_elem.h>

enum ring_producers { ONE_PRODUCER, MANY_PRODUCERS };

/* `slots` is a power of two, and `size` a multiple of four. NULL for want of memory; free() it. */
struct rte_ring *ring_create(unsigned slots, size_t size, enum ring_producers producers);

bool ring_put(struct rte_ring *ring, const void *element, size_t size);
bool ring_take(struct rte_ring *ring, void *element, size_t size);

/* For rings of mbuf pointers. Each returns how many it moved. */
struct rte_mbuf;
unsigned ring_put_mbufs(struct rte_ring *ring, struct rte_mbuf *const *mbufs, unsigned count);
unsigned ring_take_mbufs(struct rte_ring *ring, struct rte_mbuf **mbufs, unsigned capacity);
