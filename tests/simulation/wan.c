#include "tests/simulation/wan.h"

#include "base/memory.h"

#define MOST_JITTER (35 * MILLISECOND) /* enough to reorder, and less than jitter_wait */
#define LATEST_DUPLICATE (200 * MILLISECOND)

/* A request, a grant or a header that was lost holds speech back until it comes again. */
#define REPEATED_WITHIN (1200 * MILLISECOND)

void wan_open(struct wan *wan, uint32_t seed)
{
    TAILQ_INIT(&wan->to_gateway);
    TAILQ_INIT(&wan->from_gateway);
    wan->chance = chance_from(seed);
}

static void empty(struct flight_queue *queue)
{
    for (struct datagram_in_flight *datagram = TAILQ_FIRST(queue), *next; datagram;
         datagram = next) {
        next = TAILQ_NEXT(datagram, link);
        free(datagram);
    }
}

void wan_close(struct wan *wan)
{
    empty(&wan->to_gateway);
    empty(&wan->from_gateway);
}

static void launch(struct flight_queue *queue, const struct endpoint *source,
                   const struct endpoint *destination, const uint8_t *payload, size_t size,
                   nanos due)
{
    struct datagram_in_flight *datagram = memory_zeroed(sizeof(*datagram) + size);
    *datagram = (struct datagram_in_flight){
        .due = due, .source = *source, .destination = *destination, .size = size};
    memcpy(datagram->payload, payload, size);
    struct datagram_in_flight *before = TAILQ_LAST(queue, flight_queue);
    while (before && before->due > due)
        before = TAILQ_PREV(before, flight_queue, link);
    if (before)
        TAILQ_INSERT_AFTER(queue, before, datagram, link);
    else
        TAILQ_INSERT_HEAD(queue, datagram, link);
}

void wan_begin_fault(struct uplink *uplink, const struct fault *fault, nanos now)
{
    const nanos end = now + fault->duration;
    uplink->fault = *fault;
    uplink->fault_from = now;
    if (fault->kind == FAULT_STALL) {
        uplink->stalled_until = MAX(uplink->stalled_until, end);
        history_touch(uplink->history, (struct touch){now, end, fault->duration, .loses = true});
    } else if (fault->kind == FAULT_LOSS) {
        history_touch(uplink->history,
                      (struct touch){now, end, fault->duration + REPEATED_WITHIN, .loses = true});
    }
}

void wan_send_up(struct wan *wan, struct uplink *uplink, const struct endpoint *source,
                 const struct endpoint *destination, const uint8_t *payload, size_t size, nanos now)
{
    struct flight_queue *queue = &wan->to_gateway;
    const struct fault *fault = &uplink->fault;
    const enum fault_kind kind =
        now < uplink->fault_from + fault->duration ? fault->kind : FAULT_NONE;
    const bool chosen = kind != FAULT_NONE && chance_fraction(&wan->chance) < fault->share;
    nanos due = MAX(now, uplink->stalled_until) + WAN_LATENCY;
    if (kind == FAULT_LOSS && chosen)
        return;
    if (kind == FAULT_JITTER)
        due += chance_within(&wan->chance, MOST_JITTER);
    launch(queue, source, destination, payload, size, due);
    if (kind == FAULT_DUPLICATES && chosen)
        launch(queue, source, destination, payload, size,
               due + chance_within(&wan->chance, LATEST_DUPLICATE));
    if (kind == FAULT_WRONG_PORT)
        launch(queue, uplink->wrong_source.port ? &uplink->wrong_source : source,
               &uplink->wrong_port, payload, size, due);
}

void wan_send_down(struct wan *wan, const struct endpoint *source,
                   const struct endpoint *destination, const uint8_t *payload, size_t size,
                   nanos now)
{
    launch(&wan->from_gateway, source, destination, payload, size, now + WAN_LATENCY);
}

nanos wan_next_due(const struct flight_queue *queue)
{
    return TAILQ_EMPTY(queue) ? NEVER : TAILQ_FIRST(queue)->due;
}

struct datagram_in_flight *wan_take(struct flight_queue *queue, nanos now)
{
    struct datagram_in_flight *first = TAILQ_FIRST(queue);
    if (!first || first->due > now)
        return NULL;
    TAILQ_REMOVE(queue, first, link);
    return first;
}
