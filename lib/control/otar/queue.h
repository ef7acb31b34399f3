/* The key messages that wait, and which of them goes next. It does no I/O, and reads no clock.
 *
 * The messages between one client and one entity, in one direction, are a conversation. Those of
 * one priority leave it one at a time and in order, and no routine one starts while it has an
 * urgent one. Conversations take turns, the urgent ones first. */
#pragma once

#include <sys/queue.h>

#include "lib/control/otar/config.h"

enum { UUID_SIZE = 16, OTAR_DETAIL_MAX = 200 };

/* The values of these three are stored. */
enum otar_direction { TO_MCPTT, TO_LMR, DIRECTION_COUNT };
enum otar_priority { OTAR_ROUTINE, OTAR_URGENT, OTAR_PRIORITY_COUNT };
enum otar_result {
    RESULT_NONE,
    RESULT_DELIVERED,
    RESULT_FORWARDED, /* the next hop has it, and cannot tell us more */
    RESULT_REJECTED,
    RESULT_EXPIRED,
    RESULT_CANCELLED,
    RESULT_COUNT
};

/* In the first and the last it waits for the disk, and holds up those behind it. */
enum otar_stage { STAGE_STORING, STAGE_WAITING, STAGE_SENDING, STAGE_ENDING };

struct conversation;

struct otar_message {
    uint64_t id; /* rises with each message */
    enum otar_direction direction;
    enum otar_priority priority;
    char entity[CALL_NAME_MAX], client[CALL_URI_MAX];
    uint32_t unit; /* the client's, or 0 */
    uint8_t uuid[UUID_SIZE];
    nanos accepted, expires, finished; /* CLOCK_REALTIME */
    uint8_t *body;                     /* NULL once it has finished */
    size_t size;

    enum otar_stage stage;
    enum otar_result result;
    uint64_t result_number; /* rises with each result */
    unsigned attempts;
    char detail[OTAR_DETAIL_MAX]; /* the last failure, or what explains the result */
    nanos due;                    /* the end of this attempt, where the destination sets one */
    void *attempt;                /* the destination's own */

    struct conversation *conversation;
    TAILQ_ENTRY(otar_message) link, conversation_link, destination_link;
};

TAILQ_HEAD(otar_messages, otar_message);

/* Where conversations lead: an MCPTT server or an entity. */
struct otar_destination {
    TAILQ_HEAD(, conversation) ready[OTAR_PRIORITY_COUNT];
    struct otar_messages sending; /* by destination_link, oldest first */
    unsigned sending_count;
};

struct otar_queue {
    const struct otar_config *config;
    struct otar_messages messages; /* by link, oldest first */
    size_t counts[DIRECTION_COUNT][OTAR_PRIORITY_COUNT];
    void *conversations;
};

void otar_destination_init(struct otar_destination *destination);
void otar_queue_init(struct otar_queue *queue, const struct otar_config *config);

bool otar_queue_has_room(const struct otar_queue *queue, const struct otar_message *message,
                         struct error *error);
/* It enters as STAGE_STORING, with or without room. With no destination it is never sent. */
void otar_queue_add(struct otar_queue *queue, struct otar_message *message,
                    struct otar_destination *destination);
/* It is on the disk, and may be sent. */
void otar_queue_release(struct otar_message *message);

/* The next of at least that priority, which is now STAGE_SENDING; or NULL. */
struct otar_message *otar_queue_next(struct otar_destination *destination,
                                     enum otar_priority least);
/* The same, unless `window` are being sent. Urgent ones have as many places again. */
struct otar_message *otar_queue_next_within(struct otar_destination *destination, unsigned window);
/* The attempt has failed. Its conversation backs off, twice as long after each failure in a row. */
void otar_queue_put_back(const struct otar_queue *queue, struct otar_message *message, nanos now);
/* It will not be sent again. */
void otar_queue_end(struct otar_message *message);
/* The caller has it back. */
void otar_queue_remove(struct otar_queue *queue, struct otar_message *message);

/* When its conversation's back-off ends; 0 if there is none. */
nanos otar_queue_backoff_end(const struct otar_message *message);
void otar_queue_wake(struct otar_message *message);
/* Ends the back-off of the conversation from that entity to that client, if there is one. */
void otar_queue_wake_client(struct otar_queue *queue, const char *entity, const char *client);
