#include "lib/control/otar/queue.h"

#include <search.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/util.h"

struct lane {
    enum otar_direction direction;
    char entity[CALL_NAME_MAX], client[CALL_URI_MAX];
    struct otar_destination *destination;
    struct otar_messages messages[OTAR_PRIORITY_COUNT];
    size_t counts[OTAR_PRIORITY_COUNT];
    unsigned failures;
    nanos rest_end;
    struct otar_message *offered; /* while the lane is among the destination's ready ones */
    TAILQ_ENTRY(lane) link;
};

void otar_destination_init(struct otar_destination *destination)
{
    for (unsigned priority = 0; priority < OTAR_PRIORITY_COUNT; priority++)
        TAILQ_INIT(&destination->ready[priority]);
    TAILQ_INIT(&destination->sending);
    destination->sending_count = 0;
}

void otar_queue_init(struct otar_queue *queue, const struct otar_config *config)
{
    *queue = (struct otar_queue){.config = config};
    TAILQ_INIT(&queue->messages);
}

static int compare_lanes(const void *first, const void *second)
{
    const struct lane *a = first, *b = second;
    if (a->direction != b->direction)
        return (int)a->direction - (int)b->direction;
    const int by_client = strcasecmp(a->client, b->client);
    return by_client ? by_client : strcmp(a->entity, b->entity);
}

static void name_lane(struct lane *lane, enum otar_direction direction, const char *entity,
                      const char *client)
{
    lane->direction = direction;
    snprintf(lane->entity, sizeof(lane->entity), "%s", entity);
    snprintf(lane->client, sizeof(lane->client), "%s", client);
}

static struct lane *find_lane(const struct otar_queue *queue, enum otar_direction direction,
                              const char *entity, const char *client)
{
    struct lane wanted;
    name_lane(&wanted, direction, entity, client);
    struct lane *const *found = tfind(&wanted, &queue->lanes, compare_lanes);
    return found ? *found : NULL;
}

/* After every change to a lane. It keeps its turn if it still offers the same message. */
static void update_offer(struct lane *lane)
{
    struct otar_message *first = TAILQ_FIRST(&lane->messages[OTAR_URGENT]);
    if (!first)
        first = TAILQ_FIRST(&lane->messages[OTAR_ROUTINE]);
    if (first && (first->stage != STAGE_WAITING || lane->rest_end))
        first = NULL;
    if (!lane->destination || first == lane->offered)
        return;
    if (lane->offered)
        TAILQ_REMOVE(&lane->destination->ready[lane->offered->priority], lane, link);
    lane->offered = first;
    if (first)
        TAILQ_INSERT_TAIL(&lane->destination->ready[first->priority], lane, link);
}

static void set_stage(struct otar_message *message, enum otar_stage stage)
{
    struct otar_destination *destination = message->lane->destination;
    if (message->stage == STAGE_SENDING) {
        TAILQ_REMOVE(&destination->sending, message, destination_link);
        destination->sending_count--;
    }
    message->stage = stage;
    if (stage == STAGE_SENDING) {
        TAILQ_INSERT_TAIL(&destination->sending, message, destination_link);
        destination->sending_count++;
    }
    update_offer(message->lane);
}

bool otar_queue_has_room(const struct otar_queue *queue, const struct otar_message *message,
                         struct error *error)
{
    const struct otar_config *config = queue->config;
    if (queue->counts[message->direction][message->priority] >= config->max_messages)
        return failure(error, "the queue is full, at %u such messages", config->max_messages);
    const struct lane *lane =
        find_lane(queue, message->direction, message->entity, message->client);
    return !lane || lane->counts[message->priority] < config->max_per_client ||
           failure(error, "the queue of %s is full, at %u such messages", message->client,
                   config->max_per_client);
}

void otar_queue_add(struct otar_queue *queue, struct otar_message *message,
                    struct otar_destination *destination)
{
    struct lane *lane = find_lane(queue, message->direction, message->entity, message->client);
    if (!lane) {
        lane = memory_zeroed(sizeof(*lane));
        name_lane(lane, message->direction, message->entity, message->client);
        lane->destination = destination;
        for (unsigned priority = 0; priority < OTAR_PRIORITY_COUNT; priority++)
            TAILQ_INIT(&lane->messages[priority]);
        memory_checked(tsearch(lane, &queue->lanes, compare_lanes));
    }
    message->lane = lane;
    message->stage = STAGE_STORING;
    TAILQ_INSERT_TAIL(&queue->messages, message, link);
    TAILQ_INSERT_TAIL(&lane->messages[message->priority], message, lane_link);
    queue->counts[message->direction][message->priority]++;
    lane->counts[message->priority]++;
    update_offer(lane);
}

void otar_queue_release(struct otar_message *message)
{
    if (message->priority == OTAR_URGENT)
        message->lane->rest_end = 0;
    set_stage(message, STAGE_WAITING);
}

struct otar_message *otar_queue_next(struct otar_destination *destination, enum otar_priority least)
{
    const struct lane *lane = TAILQ_FIRST(&destination->ready[OTAR_URGENT]);
    if (!lane)
        lane = TAILQ_FIRST(&destination->ready[least]);
    if (!lane)
        return NULL;
    struct otar_message *message = lane->offered;
    message->attempts++;
    set_stage(message, STAGE_SENDING);
    return message;
}

struct otar_message *otar_queue_next_within(struct otar_destination *destination, unsigned window)
{
    if (destination->sending_count >= 2 * window)
        return NULL;
    return otar_queue_next(destination,
                           destination->sending_count < window ? OTAR_ROUTINE : OTAR_URGENT);
}

void otar_queue_put_back(const struct otar_queue *queue, struct otar_message *message, nanos now)
{
    const struct otar_config *config = queue->config;
    struct lane *lane = message->lane;
    const nanos rest = config->retry << MIN(lane->failures, 16);
    lane->rest_end = now + MIN(rest, MAX(config->retry_max, config->retry));
    lane->failures++;
    set_stage(message, STAGE_WAITING);
}

void otar_queue_end(struct otar_message *message)
{
    if (message->stage == STAGE_SENDING) { /* somebody has answered */
        message->lane->failures = 0;
        message->lane->rest_end = 0;
    }
    set_stage(message, STAGE_ENDING);
}

void otar_queue_remove(struct otar_queue *queue, struct otar_message *message)
{
    struct lane *lane = message->lane;
    set_stage(message, STAGE_ENDING);
    TAILQ_REMOVE(&queue->messages, message, link);
    TAILQ_REMOVE(&lane->messages[message->priority], message, lane_link);
    queue->counts[message->direction][message->priority]--;
    lane->counts[message->priority]--;
    message->lane = NULL;
    update_offer(lane);
    if (!lane->counts[OTAR_ROUTINE] && !lane->counts[OTAR_URGENT]) {
        tdelete(lane, &queue->lanes, compare_lanes);
        free(lane);
    }
}

nanos otar_queue_rest_end(const struct otar_message *message)
{
    return message->lane->rest_end;
}

static void wake(struct lane *lane)
{
    lane->rest_end = 0;
    update_offer(lane);
}

void otar_queue_wake(struct otar_message *message)
{
    wake(message->lane);
}

void otar_queue_wake_client(struct otar_queue *queue, const char *entity, const char *client)
{
    struct lane *lane = find_lane(queue, TO_MCPTT, entity, client);
    if (lane)
        wake(lane);
}
