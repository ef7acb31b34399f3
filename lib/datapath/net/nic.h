/* An open device: a DPDK port with its queues. */
#pragma once

#include "lib/datapath/net/device.h"
#include "lib/datapath/net/frame.h"

struct rte_mbuf;
struct rte_mempool;

struct nic_config {
    struct device device;
    unsigned threads;  /* that could each use a pair of queues; 0 means 1 */
    bool memif_client; /* the daemon is the server. A client needs it to be listening */
    bool promiscuous;  /* for a MAC that is not the device's */
    bool multicast;    /* for neighbour discovery */
};

/* How many mbufs the device may hold at once. A pool needs these and its users' own. */
unsigned nic_buffers(const struct nic_config *config);

struct nic *nic_open(const struct nic_config *config, struct rte_mempool *pool,
                     struct error *error);
void nic_close(struct nic *nic);

/* Pairs of queues. All must be polled, and they may be more or fewer than `threads`. */
unsigned nic_queues(const struct nic *nic);
struct mac nic_mac(const struct nic *nic);

/* As rte_eth_rx_burst and rte_eth_tx_burst, but safe while a memif peer comes or goes. One thread
 * uses each queue. The caller keeps what was not sent, and may try again. Only a memif client's
 * sending can sleep, so a worker's never does. */
unsigned nic_receive(struct nic *nic, unsigned queue, struct rte_mbuf **mbufs, unsigned capacity);
unsigned nic_transmit(struct nic *nic, unsigned queue, struct rte_mbuf **mbufs, unsigned count);

/* The rest makes system calls, and is for one thread at a time. */

/* A memif link is up while its peer is connected, which takes some 200 ms. */
bool nic_link_is_up(struct nic *nic);

struct nic_losses {
    uint64_t missed;  /* received with no room in the ring, or no mbuf */
    uint64_t damaged; /* received with errors */
    uint64_t unsent;  /* taken for sending, and then lost */
};

/* Since it was opened. */
struct nic_losses nic_read_losses(struct nic *nic);

/* Asks the NIC to put a UDP port's packets on one queue. NULL if it cannot. */
struct rte_flow *nic_steer(struct nic *nic, const struct endpoint *local, unsigned queue);
void nic_unsteer(struct nic *nic, struct rte_flow *rule);
