#include <rte_mbuf.h>

#include "base/memory.h"
#include "base/util.h"
#include "lib/datapath/net/eal.h"
#include "lib/datapath/net/memif.h"
#include "lib/datapath/net/nic.h"
#include "lib/lab/link.h"

#define POLL_PERIOD MILLISECOND

enum { OWN_BUFFERS = 1024 };

struct memif_link {
    struct ethernet_link link;
    struct rte_mempool *pool;
    struct nic *nic;
};

static void memif_send(struct ethernet_link *link, const uint8_t *frame, size_t size)
{
    const struct memif_link *memif = (struct memif_link *)link;
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(memif->pool);
    char *room = mbuf ? rte_pktmbuf_append(mbuf, (uint16_t)size) : NULL;
    if (room)
        memcpy(room, frame, size);
    while (!memif_guard_enter()) /* or else the packet would be lost */
        clock_sleep(POLL_PERIOD);
    if (!room || !nic_transmit(memif->nic, 0, &mbuf, 1))
        rte_pktmbuf_free(mbuf);
    memif_guard_leave();
}

static size_t memif_receive(struct ethernet_link *link, uint8_t frame[FRAME_MAX], nanos wait)
{
    const struct memif_link *memif = (struct memif_link *)link;
    for (unsigned queue = 0; queue < nic_queues(memif->nic); queue++) {
        struct rte_mbuf *mbuf;
        if (!nic_receive(memif->nic, queue, &mbuf, 1))
            continue;
        const size_t size = MIN(rte_pktmbuf_data_len(mbuf), FRAME_MAX);
        memcpy(frame, rte_pktmbuf_mtod(mbuf, const void *), size);
        rte_pktmbuf_free(mbuf);
        return size;
    }
    clock_sleep(MIN(wait, POLL_PERIOD));
    return 0;
}

static void memif_close(struct ethernet_link *link)
{
    struct memif_link *memif = (struct memif_link *)link;
    if (memif->nic)
        nic_close(memif->nic);
    rte_mempool_free(memif->pool);
    free(memif);
}

static bool start_dpdk_once(const struct device *device, unsigned buffers, struct error *error)
{
    static bool started;
    const struct eal_config config = {.devices = device, .device_count = 1, .buffers = buffers};
    started = started || eal_start(&config, error);
    return started;
}

struct ethernet_link *memif_link_open(const char *path, struct error *error)
{
    char text[PATH_MAX];
    snprintf(text, sizeof(text), "memif:%s", path);
    struct nic_config config = {.memif_client = true};
    if (!device_from_text(text, &config.device, error))
        return NULL;
    const unsigned buffers = nic_buffers(&config) + OWN_BUFFERS;
    if (!start_dpdk_once(&config.device, buffers, error))
        return NULL;

    struct memif_link *memif = memory_zeroed(sizeof(*memif));
    memif->link = (struct ethernet_link){memif_send, memif_receive, memif_close};
    memif->pool = eal_create_pool(buffers, error);
    memif->nic = memif->pool ? nic_open(&config, memif->pool, error) : NULL;
    if (memif->nic)
        return &memif->link;
    memif_close(&memif->link);
    return NULL;
}
