/* The datagrams on their way between the far ends and the gateway, and what befalls those that go
 * to it. Those that come from it are never harmed, so the far ends hear just what it sent. */
#pragma once

#include <sys/queue.h>

#include "lib/lab/load/chance.h"
#include "tests/simulation/history.h"

#define WAN_LATENCY (2 * MILLISECOND)

struct datagram_in_flight {
    TAILQ_ENTRY(datagram_in_flight) link;
    nanos due;
    struct endpoint source, destination;
    size_t size;
    uint8_t payload[];
};

TAILQ_HEAD(flight_queue, datagram_in_flight); /* by due time */

/* What one side of one group sends. */
struct uplink {
    struct history *history;
    struct fault fault; /* the latest; it lasts from `fault_from` for its duration */
    nanos fault_from;
    nanos stalled_until;
    struct endpoint wrong_port, wrong_source; /* with no port, it keeps its own source */
};

struct wan {
    struct flight_queue to_gateway, from_gateway;
    struct chance chance;
};

void wan_open(struct wan *wan, uint32_t seed);
void wan_close(struct wan *wan);

void wan_begin_fault(struct uplink *uplink, const struct fault *fault, nanos now);

void wan_send_up(struct wan *wan, struct uplink *uplink, const struct endpoint *source,
                 const struct endpoint *destination, const uint8_t *payload, size_t size,
                 nanos now);
void wan_send_down(struct wan *wan, const struct endpoint *source,
                   const struct endpoint *destination, const uint8_t *payload, size_t size,
                   nanos now);

nanos wan_next_due(const struct flight_queue *queue);
/* The next that is due, for the caller to free; or NULL. */
struct datagram_in_flight *wan_take(struct flight_queue *queue, nanos now);
