#include "lib/datapath/net/nic.h"

#include <stdlib.h>
#include <unistd.h>

#include <rte_dev.h>
#include <rte_ethdev.h>
#include <rte_flow.h>

#include "base/clock.h"
#include "base/util.h"
#include "lib/datapath/net/eal.h"
#include "lib/datapath/net/kernel.h"
#include "lib/datapath/net/memif.h"

/* At 500,000 packets a second, 16,384 slots last 33 ms. */
enum {
    MEMIF_RING_LOG2 = 14,
    MEMIF_BUFFER = 1600, /* an odd number of cache lines spreads the buffers over all cache sets */
    AF_PACKET_FRAMES = 16384,
    AF_XDP_MAX_QUEUES = 16,
    RECEIVE_RING = 4096,
    TRANSMIT_RING = 2048,
};

/* The af_xdp driver takes only one queue of an interface whose channels are not "combined", as a
 * veth's are not. So each af_xdp queue is a DPDK port of its own. Other devices are one port. */
struct nic {
    struct nic_config config;
    uint16_t ports[AF_XDP_MAX_QUEUES];
    unsigned port_count;
    unsigned queues; /* of each port */
    bool guarded, made_promiscuous, cannot_steer;
    struct kernel_link kernel;
};

/* A PCI device may turn out to have fewer. */
static unsigned wanted_queues(const struct nic_config *config)
{
    if (config->device.kind == DEVICE_PCI)
        return MAX(config->threads, 1);
    if (config->device.kind != DEVICE_AF_XDP)
        return 1;
    struct kernel_link link;
    struct error ignored;
    kernel_link_open(&link, config->device.name, &ignored);
    const unsigned queues = kernel_link_queues(&link);
    kernel_link_close(&link);
    return queues;
}

unsigned nic_buffers(const struct nic_config *config)
{
    const enum device_kind kind = config->device.kind;
    if (kind == DEVICE_MEMIF || kind == DEVICE_AF_PACKET) /* these copy */
        return 0;
    return wanted_queues(config) * (RECEIVE_RING + TRANSMIT_RING);
}

static const char *describe_virtual(const struct nic *nic, char *out, size_t capacity)
{
    const char *target = nic->config.device.name;
    if (nic->config.device.kind == DEVICE_AF_XDP) {
        snprintf(out, capacity, "iface=%s,start_queue=%u,busy_budget=0", target, nic->port_count);
        return "net_af_xdp";
    }
    if (nic->config.device.kind == DEVICE_AF_PACKET) {
        snprintf(out, capacity, "iface=%s,blocksz=65536,framesz=2048,framecnt=%d", target,
                 AF_PACKET_FRAMES);
        return "net_af_packet";
    }
    snprintf(out, capacity, "role=%s,socket-abstract=no,socket=%s,rsize=%d,bsize=%d",
             nic->config.memif_client ? "client" : "server", target, MEMIF_RING_LOG2, MEMIF_BUFFER);
    return "net_memif";
}

static bool add_virtual_port(struct nic *nic, struct error *error)
{
    static unsigned serial;
    char name[RTE_ETH_NAME_MAX_LEN], arguments[DEVICE_NAME_MAX + 128];
    snprintf(name, sizeof(name), "%s%u", describe_virtual(nic, arguments, sizeof(arguments)),
             serial++);
    int result = rte_eal_hotplug_add("vdev", name, arguments);
    if (!result)
        result = rte_eth_dev_get_port_by_name(name, &nic->ports[nic->port_count]);
    if (result)
        eal_explain(error, "cannot open it", result);
    nic->port_count += !result;
    return !result;
}

static bool probe_virtual(struct nic *nic, struct error *error)
{
    const struct device *device = &nic->config.device;
    if (device_is_kernel(device) && !kernel_link_open(&nic->kernel, device->name, error))
        return false;
    if (device->kind == DEVICE_MEMIF && !nic->config.memif_client &&
        !memif_claim_path(device->name, error))
        return false;
    const unsigned ports = wanted_queues(&nic->config);
    if (ports > AF_XDP_MAX_QUEUES)
        return failure(error, "it has %u queues: lower them to %d or fewer with ethtool -L", ports,
                       AF_XDP_MAX_QUEUES);
    nic->queues = 1;
    while (nic->port_count < ports)
        if (!add_virtual_port(nic, error))
            return false;
    return true;
}

static bool probe(struct nic *nic, struct error *error)
{
    if (nic->config.device.kind != DEVICE_PCI)
        return probe_virtual(nic, error);
    if (rte_eth_dev_get_port_by_name(nic->config.device.name, &nic->ports[0]))
        return failure(error, "DPDK has no driver on it: is it there, and bound to vfio-pci?");
    nic->port_count = 1;
    nic->queues = wanted_queues(&nic->config);
    return true;
}

static int start_port(struct nic *nic, uint16_t port, struct rte_mempool *pool)
{
    struct rte_eth_dev_info info;
    int result = rte_eth_dev_info_get(port, &info);
    if (result)
        return result;
    nic->queues = MIN(nic->queues, MIN(info.max_rx_queues, info.max_tx_queues));
    struct rte_eth_conf conf = {0};
    conf.rxmode.offloads =
        info.rx_offload_capa & (RTE_ETH_RX_OFFLOAD_IPV4_CKSUM | RTE_ETH_RX_OFFLOAD_UDP_CKSUM);
    conf.rx_adv_conf.rss_conf.rss_hf =
        nic->queues > 1 ? info.flow_type_rss_offloads & RTE_ETH_RSS_UDP : 0;
    if (conf.rx_adv_conf.rss_conf.rss_hf)
        conf.rxmode.mq_mode = RTE_ETH_MQ_RX_RSS;
    const uint16_t queues = (uint16_t)nic->queues;
    uint16_t receive_ring = RECEIVE_RING, transmit_ring = TRANSMIT_RING;
    result = rte_eth_dev_configure(port, queues, queues, &conf);
    if (!result)
        result = rte_eth_dev_adjust_nb_rx_tx_desc(port, &receive_ring, &transmit_ring);
    const unsigned socket = (unsigned)rte_eth_dev_socket_id(port);
    for (uint16_t queue = 0; !result && queue < queues; queue++) {
        result = rte_eth_rx_queue_setup(port, queue, receive_ring, socket, NULL, pool);
        if (!result)
            result = rte_eth_tx_queue_setup(port, queue, transmit_ring, socket, NULL);
    }
    return result ? result : rte_eth_dev_start(port);
}

static int widen_filter(struct nic *nic)
{
    const struct nic_config *config = &nic->config;
    if (config->device.kind == DEVICE_MEMIF || (!config->promiscuous && !config->multicast))
        return 0;
    if (!config->promiscuous && !rte_eth_allmulticast_enable(nic->ports[0]))
        return 0;
    if (device_is_kernel(&config->device) && kernel_link_is_promiscuous(&nic->kernel))
        return 0;
    const int result = rte_eth_promiscuous_enable(nic->ports[0]);
    nic->made_promiscuous = !result;
    return result;
}

static bool start(struct nic *nic, struct rte_mempool *pool, struct error *error)
{
    eal_forget_complaints();
    if (!probe(nic, error))
        return false;
    int result = 0;
    for (unsigned i = 0; !result && i < nic->port_count; i++)
        result = start_port(nic, nic->ports[i], pool);
    if (!result)
        result = widen_filter(nic);
    if (result) {
        eal_explain(error, "cannot start it", result);
        return false;
    }
    if (nic->config.device.kind == DEVICE_AF_PACKET)
        kernel_link_adopt_packet_socket(&nic->kernel);
    if (nic->config.device.kind != DEVICE_MEMIF)
        return true;
    nic->guarded = memif_guard_start(error);
    return nic->guarded;
}

struct nic *nic_open(const struct nic_config *config, struct rte_mempool *pool, struct error *error)
{
    struct nic *nic = calloc(1, sizeof(*nic));
    if (!nic) {
        error_set(error, "out of memory");
        return NULL;
    }
    nic->config = *config;
    nic->cannot_steer = config->device.kind != DEVICE_PCI;
    if (start(nic, pool, error))
        return nic;
    const char *needs = "";
    if (geteuid() && config->device.kind == DEVICE_AF_XDP)
        needs = " (which needs CAP_NET_RAW, CAP_NET_ADMIN, CAP_IPC_LOCK and CAP_SYS_ADMIN)";
    else if (geteuid() && config->device.kind == DEVICE_AF_PACKET)
        needs = " (which needs CAP_NET_RAW, CAP_NET_ADMIN and CAP_IPC_LOCK)";
    error_prefix(error, "%s%s", config->device.name, needs);
    nic_close(nic);
    return NULL;
}

static void close_port(uint16_t port)
{
    struct rte_eth_dev_info info = {0};
    rte_eth_dev_info_get(port, &info);
    rte_eth_dev_stop(port);
    rte_eth_dev_close(port);
    if (info.device)
        rte_dev_remove(info.device);
}

void nic_close(struct nic *nic)
{
    if (!nic)
        return;
    if (nic->made_promiscuous)
        rte_eth_promiscuous_disable(nic->ports[0]);
    for (unsigned i = 0; i < nic->port_count; i++)
        close_port(nic->ports[i]);
    if (nic->guarded)
        memif_guard_stop();
    kernel_link_close(&nic->kernel);
    free(nic);
}

unsigned nic_queues(const struct nic *nic)
{
    return nic->port_count * nic->queues;
}

struct mac nic_mac(const struct nic *nic)
{
    struct rte_ether_addr address = {0};
    rte_eth_macaddr_get(nic->ports[0], &address);
    struct mac mac;
    memcpy(&mac, &address, sizeof(mac));
    return mac;
}

/* Turns `queue` into the port's own number for it. */
static uint16_t port_of_queue(const struct nic *nic, unsigned *queue)
{
    if (nic->port_count == 1)
        return nic->ports[0];
    const uint16_t port = nic->ports[*queue];
    *queue = 0;
    return port;
}

unsigned nic_receive(struct nic *nic, unsigned queue, struct rte_mbuf **mbufs, unsigned capacity)
{
    if (nic->guarded && !memif_guard_enter())
        return 0;
    const uint16_t port = port_of_queue(nic, &queue);
    const unsigned count = rte_eth_rx_burst(port, (uint16_t)queue, mbufs, (uint16_t)capacity);
    if (nic->guarded)
        memif_guard_leave();
    return count;
}

unsigned nic_transmit(struct nic *nic, unsigned queue, struct rte_mbuf **mbufs, unsigned count)
{
    while (nic->guarded && !memif_guard_enter()) {
        if (!nic->config.memif_client)
            return 0; /* a worker keeps its packets for its next turn */
        /* The generator would take this for a full ring, and count its packets as lost. */
        clock_sleep(20 * MICROSECOND);
    }
    const uint16_t port = port_of_queue(nic, &queue);
    const unsigned sent = rte_eth_tx_burst(port, (uint16_t)queue, mbufs, (uint16_t)count);
    if (nic->guarded)
        memif_guard_leave();
    return sent;
}

bool nic_link_is_up(struct nic *nic)
{
    if (device_is_kernel(&nic->config.device))
        return kernel_link_is_up(&nic->kernel);
    struct rte_eth_link link = {0};
    return !rte_eth_link_get_nowait(nic->ports[0], &link) && link.link_status == RTE_ETH_LINK_UP;
}

struct nic_losses nic_read_losses(struct nic *nic)
{
    struct nic_losses losses = {0};
    if (nic->config.device.kind == DEVICE_MEMIF) /* its sender keeps what does not fit */
        return losses;
    for (unsigned i = 0; i < nic->port_count; i++) {
        struct rte_eth_stats stats = {0};
        rte_eth_stats_get(nic->ports[i], &stats);
        losses.missed += stats.imissed;
        losses.damaged += stats.ierrors;
        losses.unsent += stats.oerrors;
    }
    if (nic->config.device.kind == DEVICE_AF_PACKET)
        losses.missed = kernel_link_missed(&nic->kernel);
    return losses;
}

struct rte_flow *nic_steer(struct nic *nic, const struct endpoint *local, unsigned queue)
{
    if (nic->cannot_steer || nic->queues == 1)
        return NULL;
    const struct rte_flow_item_udp udp = {.hdr.dst_port = rte_cpu_to_be_16(local->port)};
    const struct rte_flow_item_udp udp_mask = {.hdr.dst_port = UINT16_MAX};
    struct rte_flow_item_ipv4 v4 = {0}, v4_mask = {.hdr.dst_addr = UINT32_MAX};
    struct rte_flow_item_ipv6 v6 = {0}, v6_mask = {0};
    memcpy(&v4.hdr.dst_addr, local->ip.octets + 12, sizeof(v4.hdr.dst_addr));
    memcpy(v6.hdr.dst_addr, local->ip.octets, sizeof(v6.hdr.dst_addr));
    memset(v6_mask.hdr.dst_addr, 0xff, sizeof(v6_mask.hdr.dst_addr));
    const struct rte_flow_item pattern[] = {
        {.type = RTE_FLOW_ITEM_TYPE_ETH},
        ip_is_v4(&local->ip) ? (struct rte_flow_item){RTE_FLOW_ITEM_TYPE_IPV4, &v4, NULL, &v4_mask}
                             : (struct rte_flow_item){RTE_FLOW_ITEM_TYPE_IPV6, &v6, NULL, &v6_mask},
        {.type = RTE_FLOW_ITEM_TYPE_UDP, .spec = &udp, .mask = &udp_mask},
        {.type = RTE_FLOW_ITEM_TYPE_END},
    };
    const struct rte_flow_action_queue target = {.index = (uint16_t)queue};
    const struct rte_flow_action actions[] = {
        {.type = RTE_FLOW_ACTION_TYPE_QUEUE, .conf = &target},
        {.type = RTE_FLOW_ACTION_TYPE_END},
    };
    struct rte_flow_error refusal;
    struct rte_flow *rule = rte_flow_create(nic->ports[0], &(struct rte_flow_attr){.ingress = 1},
                                            pattern, actions, &refusal);
    nic->cannot_steer = !rule && (rte_errno == ENOSYS || rte_errno == ENOTSUP);
    return rule;
}

void nic_unsteer(struct nic *nic, struct rte_flow *rule)
{
    struct rte_flow_error ignored;
    if (rule)
        rte_flow_destroy(nic->ports[0], rule, &ignored);
}
