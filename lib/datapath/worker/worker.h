/* A worker apart from its thread and its devices: frames in, a scheduler, frames out. Live and
 * offline planes both run this. Everything here is for the worker's own thread, unless it says
 * otherwise.
 */
#pragma once

#include "lib/datapath/call/link.h"
#include "lib/datapath/call/scheduler.h"
#include "lib/datapath/net/neighbours.h"
#include "lib/datapath/worker/network.h"
#include "lib/datapath/worker/shared.h"

enum { BURST = 32, HELD_FRAMES = 512, NO_WORKER = 0xff };

struct worker;

/* Where a worker's frames and events go. */
struct tx_ops {
    uint8_t *room; /* for the next frame: FRAME_MAX octets, never NULL */
    /* Takes a frame that is within `room`, may change `room`, and counts the frame's fate. */
    void (*send)(struct tx_ops *tx, unsigned device, const uint8_t *frame, size_t size);
    void (*event)(struct tx_ops *tx, const struct call_event *event);
};

/* What a flow's `route` holds. */
struct __attribute__((may_alias)) route {
    uint32_t generation; /* the headers are good while this equals the worker's */
    uint8_t port, device;
    neighbour_id neighbour;
    struct udp_headers headers;
    bool tapped;
};

static inline struct route *worker_route_of(struct flow *flow)
{
    return (struct route *)flow->route;
}

/* A frame that waits for its next hop's MAC. */
struct held_frame {
    nanos deadline;
    neighbour_id neighbour; /* NO_NEIGHBOUR once it has gone */
    uint16_t size;
    bool tapped;
    uint8_t octets[FRAME_MAX];
};

/* Where a neighbour is. The worker that hears it tells the others. */
struct neighbour_update {
    struct ip_address ip;
    struct mac mac;
    uint16_t port;
};

struct worker {
    struct tx_ops *tx;
    struct scheduler *scheduler;
    const struct network *network;
    nanos now, wall_offset;
    uint32_t generation;
    unsigned index;
    bool standby;
    bool link_up[PLANE_MAX_PORTS]; /* by device */
    struct counters counters;      /* any thread may read them */

    struct worker *const *team; /* all of the plane's, itself included */
    unsigned team_size;
    struct rte_ring *neighbour_updates; /* from the others */
    struct call *tapped_call;
    struct rte_ring *tapped; /* to the control thread, while there is such a call */
    uint32_t capture;

    nanos ping_clock;
    nanos next_announcement;
    unsigned announcements_left;
    unsigned held_first, held_count;
    struct held_frame held[HELD_FRAMES];
    struct neighbours neighbours;
};

/* worker.c. The first two are for the control thread, which then sets `tx`. */

struct worker *worker_create(const struct network *network, const struct plane_config *config,
                             const struct call_context *calls, struct error *error);
void worker_destroy(struct worker *worker);

void worker_attach(struct worker *worker, struct call *call);
/* Any thread may do this. The worker then takes no more packets for them. */
void worker_close_ports(const struct worker *worker, struct flow *const *flows, unsigned count);
/* After its ports have been closed. */
void worker_detach(struct worker *worker, struct call *call);
/* Likewise, between those two of its call. */
void worker_attach_link(struct worker *worker, struct link *link);
void worker_detach_link(struct worker *worker, struct link *link);
void worker_branch(struct worker *worker, struct call *call, const struct branch_peer *peers,
                   unsigned count);
void worker_read_call(struct worker *worker, struct call *call, struct plane_call_status *status);
void worker_set_wall_offset(struct worker *worker, nanos offset);
/* Copies that call's frames to the ring, in place of any other call's. NULL ends it. */
void worker_tap(struct worker *worker, struct call *call, struct rte_ring *ring, uint32_t capture);
void worker_tap_frame(struct worker *worker, const uint8_t *frame, size_t size, bool sent);

/* Runs what is due at `worker->now`. Returns when it next has work, or NEVER. */
nanos worker_run(struct worker *worker);

/* receive.c. Each takes at most BURST frames, and is done with them on return. */

/* Sets owners[i] to the worker that must be given frame i, or to NO_WORKER. True if any must. */
bool worker_receive(struct worker *worker, unsigned device, const struct ethernet_frame *frames,
                    unsigned count, enum checksum_trust trust, uint8_t *owners);
void worker_receive_handed_over(struct worker *worker, const struct ethernet_frame *frames,
                                unsigned count);

/* transmit.c */

uint8_t *worker_packet(void *context, struct flow *flow);
void worker_transmit(void *context, struct flow *flow, size_t size);

/* Finds the next hop for the flow's present peer, so that it is resolved before it is needed. */
void worker_route(struct worker *worker, struct flow *flow);
enum reach worker_reach(struct worker *worker, struct flow *flow);

/* Sends the held frames whose next hop is now known. */
void worker_send_held(struct worker *worker);
/* Gives up on those whose deadline is `now` or earlier. Returns the next deadline, or NEVER. */
nanos worker_expire_held(struct worker *worker, nanos now);

/* neighbour.c */

/* An ARP or ICMP frame. Returns PACKETS_USED, or why it is dropped. */
enum counter worker_receive_discovery(struct worker *worker, unsigned port,
                                      const struct frame *frame);
void worker_set_standby(struct worker *worker, bool standby);
/* After a time away, we do not know where the neighbours are, nor they where we are. */
void worker_rejoin(struct worker *worker);

/* Solicits and announces. Returns as worker_run does. */
nanos worker_tend_links(struct worker *worker);
