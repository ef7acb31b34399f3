/* The key messages that wait, and which of them goes next. It does no I/O, and reads no clock.
 *
 * The messages between one client and one entity, in one direction, are a lane. Those of one
 * priority leave it one at a time and in order, and no routine one starts while it has an urgent
 * one. Lanes take turns, the urgent ones first. */
#pragma once

#include <sys/queue.h>

#include "lib/control/otar/config.h"

enum { UUID_SIZE = 16, RELAY_DETAIL_MAX = 200 };

/* The values of these three are stored. */
enum relay_direction { TO_MCPTT, TO_LMR, DIRECTION_COUNT };
enum relay_priority { RELAY_ROUTINE, RELAY_URGENT, RELAY_PRIORITY_COUNT };
enum relay_result {
    RESULT_NONE,
    RESULT_DELIVERED,
    RESULT_FORWARDED, /* the next hop has it, and cannot tell us more */
    RESULT_REJECTED,
    RESULT_EXPIRED,
    RESULT_CANCELLED,
    RESULT_COUNT
};

/* In the first and the last it waits for the disk, and holds up those behind it. */
enum relay_stage { STAGE_STORING, STAGE_WAITING, STAGE_SENDING, STAGE_ENDING };

struct lane;

struct relay_message {
    uint64_t id; /* rises with each message */
    enum relay_direction direction;
    enum relay_priority priority;
    char entity[CALL_NAME_MAX], client[CALL_URI_MAX];
    uint32_t unit; /* the client's, or 0 */
    uint8_t uuid[UUID_SIZE];
    nanos accepted, expires, finished; /* CLOCK_REALTIME */
    uint8_t *body;                     /* NULL once it has finished */
    size_t size;

    enum relay_stage stage;
    enum relay_result result;
    uint64_t result_number; /* rises with each result */
    unsigned attempts;
    char detail[RELAY_DETAIL_MAX]; /* the last failure, or what explains the result */
    nanos due;                     /* the end of this attempt, where the outlet sets one */
    void *attempt;                 /* the outlet's own */

    struct lane *lane;
    TAILQ_ENTRY(relay_message) link, lane_link, outlet_link;
};

TAILQ_HEAD(relay_messages, relay_message);

/* Where lanes lead: an MCPTT server or an entity. */
struct relay_outlet {
    TAILQ_HEAD(, lane) ready[RELAY_PRIORITY_COUNT];
    struct relay_messages sending; /* by outlet_link, oldest first */
    unsigned sending_count;
};

struct relay_queue {
    const struct relay_config *config;
    struct relay_messages messages; /* by link, oldest first */
    size_t counts[DIRECTION_COUNT][RELAY_PRIORITY_COUNT];
    void *lanes;
};

void relay_outlet_init(struct relay_outlet *outlet);
void relay_queue_init(struct relay_queue *queue, const struct relay_config *config);

bool relay_queue_has_room(const struct relay_queue *queue, const struct relay_message *message,
                          struct error *error);
/* It enters as STAGE_STORING, with or without room. With no outlet it is never sent. */
void relay_queue_add(struct relay_queue *queue, struct relay_message *message,
                     struct relay_outlet *outlet);
/* It is on the disk, and may be sent. */
void relay_queue_release(struct relay_message *message);

/* The next of at least that priority, which is now STAGE_SENDING; or NULL. */
struct relay_message *relay_queue_next(struct relay_outlet *outlet, enum relay_priority least);
/* The same, unless `window` are being sent. Urgent ones have as many places again. */
struct relay_message *relay_queue_next_within(struct relay_outlet *outlet, unsigned window);
/* The attempt has failed. Its lane rests, twice as long after each failure in a row. */
void relay_queue_put_back(const struct relay_queue *queue, struct relay_message *message,
                          nanos now);
/* It will not be sent again. */
void relay_queue_end(struct relay_message *message);
/* The caller has it back. */
void relay_queue_remove(struct relay_queue *queue, struct relay_message *message);

/* When the rest of its lane ends; 0 if the lane is not resting. */
nanos relay_queue_rest_end(const struct relay_message *message);
void relay_queue_wake(struct relay_message *message);
/* Ends the rest of the lane from that entity to that client, if there is one. */
void relay_queue_wake_client(struct relay_queue *queue, const char *entity, const char *client);
