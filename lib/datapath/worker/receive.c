/* From a burst of frames to the scheduler. */
#include "lib/datapath/worker/worker.h"

/* The datagrams of a burst, whose flows are looked up once all of their entries are on the way. */
struct sorting {
    unsigned count;
    struct datagram datagrams[BURST];
    struct {
        const struct local_address *address;
        uint16_t udp_port;
        uint8_t frame;
    } targets[BURST];
};

static void count_fate(struct worker *worker, enum counter fate)
{
    counters_add(&worker->counters, PACKETS_IN, 1);
    counters_add(&worker->counters, fate, 1);
}

static bool is_for_mac_of(const struct network *network, unsigned port, const struct frame *frame)
{
    const struct mac *mac = &frame->path.destination_mac;
    return mac_equal(mac, &network->ports[port].mac) || mac_is_group(mac) || network->offline;
}

/* All that is not UDP to one of our addresses. */
__attribute__((cold)) static enum counter receive_other(struct worker *worker, unsigned device,
                                                        const struct frame *frame)
{
    const struct network *network = worker->network;
    enum counter fate = DROP_VLAN;
    for (unsigned port = 0; port < network->port_count; port++) {
        if (network->port_devices[port] != device || network->ports[port].vlan != frame->path.vlan)
            continue;
        enum counter here = DROP_OTHER_HOST;
        if (frame->kind != FRAME_UDP && is_for_mac_of(network, port, frame))
            here = worker_receive_discovery(worker, port, frame);
        if (fate == DROP_VLAN || fate == DROP_OTHER_HOST)
            fate = here;
    }
    return fate;
}

static void add_datagram(const struct worker *worker, struct sorting *sorting,
                         const struct local_address *address, const struct frame *frame,
                         unsigned index)
{
    const uint16_t udp_port = frame->path.destination.port;
    __builtin_prefetch(&address->owners[udp_port]);
    __builtin_prefetch(network_flow(address, worker->index, udp_port));
    const unsigned slot = sorting->count++;
    sorting->targets[slot].address = address;
    sorting->targets[slot].udp_port = udp_port;
    sorting->targets[slot].frame = (uint8_t)index;
    sorting->datagrams[slot] = (struct datagram){
        .source = frame->path.source.ip,
        .source_port = frame->path.source.port,
        .size = frame->size,
        .payload = frame->payload,
    };
}

/* With no `owners`, a call that is not ours has gone since its packet was handed over. */
static bool deliver(struct worker *worker, struct sorting *sorting,
                    const struct ethernet_frame *frames, uint8_t *owners)
{
    unsigned ours = 0;
    bool hand_over = false;
    for (unsigned i = 0; i < sorting->count; i++) {
        const struct local_address *address = sorting->targets[i].address;
        const unsigned udp_port = sorting->targets[i].udp_port, frame = sorting->targets[i].frame;
        const unsigned owner =
            atomic_load_explicit(&address->owners[udp_port], memory_order_relaxed);
        if (owner == 1 + worker->index) {
            struct flow *flow = atomic_load_explicit(network_flow(address, worker->index, udp_port),
                                                     memory_order_relaxed);
            if (!flow) { /* its call is still in the command ring */
                count_fate(worker, DROP_UNKNOWN_PORT);
                continue;
            }
            __builtin_prefetch(flow);
            if (worker->tapped_call && worker_route_of(flow)->tapped)
                worker_tap_frame(worker, frames[frame].octets, frames[frame].size, false);
            if (ours != i)
                sorting->datagrams[ours] = sorting->datagrams[i];
            sorting->datagrams[ours++].flow = flow;
        } else if (owner && owners) {
            owners[frame] = (uint8_t)(owner - 1);
            hand_over = true;
        } else {
            if (!atomic_load_explicit(&address->strays[udp_port], memory_order_relaxed))
                atomic_store_explicit(&address->strays[udp_port], true, memory_order_relaxed);
            count_fate(worker, DROP_UNKNOWN_PORT);
        }
    }
    if (ours) {
        counters_add(&worker->counters, PACKETS_IN, ours);
        scheduler_receive(worker->scheduler, sorting->datagrams, ours, worker->now);
    }
    return hand_over;
}

bool worker_receive(struct worker *worker, unsigned device, const struct ethernet_frame *frames,
                    unsigned count, enum checksum_trust trust, uint8_t *owners)
{
    const struct network *network = worker->network;
    for (unsigned i = 0; i < count; i++) {
        __builtin_prefetch(frames[i].octets);
        __builtin_prefetch(frames[i].octets + 64, 1);
        owners[i] = NO_WORKER;
    }
    struct sorting sorting;
    sorting.count = 0;
    for (unsigned i = 0; i < count; i++) {
        struct frame frame;
        const enum counter fate =
            worker->standby ? DROP_STANDBY
                            : frame_parse(frames[i].octets, frames[i].size, trust, &frame);
        if (fate != PACKETS_USED) {
            count_fate(worker, fate);
            continue;
        }
        const struct local_address *address =
            frame.kind == FRAME_UDP ? network_address(network, &frame.path.destination.ip) : NULL;
        if (address && address->device == device && address->vlan == frame.path.vlan &&
            is_for_mac_of(network, address->port, &frame))
            add_datagram(worker, &sorting, address, &frame, i);
        else
            count_fate(worker, receive_other(worker, device, &frame));
    }
    return deliver(worker, &sorting, frames, owners);
}

void worker_receive_handed_over(struct worker *worker, const struct ethernet_frame *frames,
                                unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        __builtin_prefetch(frames[i].octets);
    struct sorting sorting;
    sorting.count = 0;
    for (unsigned i = 0; i < count; i++) {
        struct frame frame;
        frame_parse(frames[i].octets, frames[i].size, CHECKSUMS_VERIFIED, &frame);
        add_datagram(worker, &sorting, network_address(worker->network, &frame.path.destination.ip),
                     &frame, i);
    }
    deliver(worker, &sorting, frames, NULL);
}
