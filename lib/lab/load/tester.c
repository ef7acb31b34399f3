#include "lib/lab/load/tester.h"

#include <rte_mbuf.h>

#include "base/memory.h"
#include "lib/datapath/net/discovery.h"
#include "lib/datapath/net/eal.h"
#include "lib/datapath/net/nic.h"

enum { BURST = 32, OWN_BUFFERS = 2048, MEETING_POLLS = 100 };

struct tester {
    struct rte_mempool *pool;
    struct nic *nic;
    struct port_config port;
    struct mac gateway_mac;
    uint64_t unsent;
    unsigned waiting;
    struct rte_mbuf *outgoing[BURST];
};

struct tester *tester_open(const char *device, struct error *error)
{
    struct nic_config config = {.memif_client = true};
    if (!device_from_text(device, &config.device, error))
        return NULL;
    const struct eal_config eal = {.devices = &config.device,
                                   .device_count = 1,
                                   .buffers = nic_buffers(&config) + OWN_BUFFERS,
                                   .hugepages = config.device.kind == DEVICE_PCI};
    if (!eal_start(&eal, error))
        return NULL;
    struct tester *tester = memory_zeroed(sizeof(*tester));
    tester->pool = eal_create_pool(eal.buffers, error);
    tester->nic = tester->pool ? nic_open(&config, tester->pool, error) : NULL;
    if (!tester->nic) {
        tester_close(tester);
        return NULL;
    }
    const struct lab_addresses addresses = lab_default_addresses();
    tester->port = (struct port_config){
        .addresses = {{addresses.phone, .prefix = 24}, {addresses.radio, .prefix = 24}},
        .address_count = 2,
        .mac = nic_mac(tester->nic),
    };
    return tester;
}

void tester_close(struct tester *tester)
{
    if (!tester)
        return;
    rte_pktmbuf_free_bulk(tester->outgoing, tester->waiting);
    if (tester->nic)
        nic_close(tester->nic);
    rte_mempool_free(tester->pool);
    free(tester);
}

void tester_flush(struct tester *tester)
{
    if (!tester->waiting)
        return;
    const unsigned sent = nic_transmit(tester->nic, 0, tester->outgoing, tester->waiting);
    tester->waiting -= sent;
    memmove(tester->outgoing, tester->outgoing + sent, tester->waiting * sizeof(void *));
}

static void send_frame(void *context, const uint8_t *frame, size_t size, nanos now)
{
    struct tester *tester = context;
    if (tester->waiting == BURST)
        tester_flush(tester);
    if (tester->waiting == BURST) {
        rte_pktmbuf_free_bulk(tester->outgoing, BURST);
        tester->unsent += BURST;
        tester->waiting = 0;
    }
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(tester->pool);
    if (!mbuf) {
        tester->unsent++;
        return;
    }
    memcpy(rte_pktmbuf_mtod(mbuf, void *), frame, size);
    mbuf->pkt_len = mbuf->data_len = (uint16_t)size;
    tester->outgoing[tester->waiting++] = mbuf;
}

struct traffic_generator_ops tester_ops(struct tester *tester)
{
    return (struct traffic_generator_ops){send_frame, tester, tester->port.mac,
                                          tester->gateway_mac};
}

static void take_discovery(struct tester *tester, const struct frame *frame)
{
    const struct ip_address gateway = lab_default_addresses().gateway;
    uint8_t reply[FRAME_MAX];
    struct discovery found = {0};
    if (discovery_receive(&tester->port, frame, reply, &found) != PACKETS_USED)
        return;
    if (found.reply_size)
        send_frame(tester, reply, found.reply_size, 0);
    else if (ip_equal(&found.ip, &gateway) &&
             mac_equal(&frame->path.destination_mac, &tester->port.mac))
        tester->gateway_mac = found.mac;
}

static unsigned receive_queue(struct tester *tester, unsigned queue,
                              struct traffic_generator *generator)
{
    struct rte_mbuf *mbufs[BURST];
    const unsigned count = nic_receive(tester->nic, queue, mbufs, BURST);
    if (!count)
        return 0;
    const nanos now = clock_read(CLOCK_MONOTONIC);
    for (unsigned i = 0; i < count; i++) {
        struct frame frame;
        if (frame_parse(rte_pktmbuf_mtod(mbufs[i], uint8_t *), mbufs[i]->data_len,
                        CHECKSUMS_MAY_BE_PARTIAL, &frame) != PACKETS_USED)
            continue;
        if (frame.kind != FRAME_UDP)
            take_discovery(tester, &frame);
        else if (generator && port_has_address(&tester->port, &frame.path.destination.ip))
            traffic_generator_receive(generator, &frame, now);
    }
    rte_pktmbuf_free_bulk(mbufs, count);
    return count;
}

unsigned tester_receive(struct tester *tester, struct traffic_generator *generator)
{
    unsigned count = 0;
    for (unsigned queue = 0; queue < nic_queues(tester->nic); queue++)
        count += receive_queue(tester, queue, generator);
    return count;
}

bool tester_meet_gateway(struct tester *tester)
{
    const struct ip_address gateway = lab_default_addresses().gateway;
    uint8_t frame[FRAME_MAX];
    if (nic_link_is_up(tester->nic)) {
        /* These spare the gateway a wait for its own requests. */
        for (unsigned i = 0; i < tester->port.address_count; i++)
            send_frame(tester, frame,
                       discovery_announce(frame, &tester->port, &tester->port.addresses[i].ip), 0);
        send_frame(tester, frame, discovery_solicit(frame, &tester->port, &gateway), 0);
    }
    for (unsigned i = 0; i < MEETING_POLLS; i++) {
        tester_flush(tester);
        if (!tester_receive(tester, NULL))
            clock_sleep(MILLISECOND);
    }
    return mac_is_set(&tester->gateway_mac);
}

uint64_t tester_losses(struct tester *tester)
{
    const struct nic_losses losses = nic_read_losses(tester->nic);
    return tester->unsent + losses.missed + losses.unsent;
}
