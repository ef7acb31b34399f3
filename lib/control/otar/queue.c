#include "lib/control/otar/queue.h"

#include <search.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/util.h"

struct lane {
    enum relay_direction direction;
    char entity[CALL_NAME_MAX], client[CALL_URI_MAX];
    struct relay_outlet *outlet;
    struct relay_messages messages[RELAY_PRIORITY_COUNT];
    size_t counts[RELAY_PRIORITY_COUNT];
    unsigned failures;
    nanos rest_end;
    struct relay_message *offered; /* while the lane is among the outlet's ready ones */
    TAILQ_ENTRY(lane) link;
};

void relay_outlet_init(struct relay_outlet *outlet)
{
    for (unsigned priority = 0; priority < RELAY_PRIORITY_COUNT; priority++)
        TAILQ_INIT(&outlet->ready[priority]);
    TAILQ_INIT(&outlet->sending);
    outlet->sending_count = 0;
}

void relay_queue_init(struct relay_queue *queue, const struct relay_config *config)
{
    *queue = (struct relay_queue){.config = config};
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

static void name_lane(struct lane *lane, enum relay_direction direction, const char *entity,
                      const char *client)
{
    lane->direction = direction;
    snprintf(lane->entity, sizeof(lane->entity), "%s", entity);
    snprintf(lane->client, sizeof(lane->client), "%s", client);
}

static struct lane *find_lane(const struct relay_queue *queue, enum relay_direction direction,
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
    struct relay_message *first = TAILQ_FIRST(&lane->messages[RELAY_URGENT]);
    if (!first)
        first = TAILQ_FIRST(&lane->messages[RELAY_ROUTINE]);
    if (first && (first->stage != STAGE_WAITING || lane->rest_end))
        first = NULL;
    if (!lane->outlet || first == lane->offered)
        return;
    if (lane->offered)
        TAILQ_REMOVE(&lane->outlet->ready[lane->offered->priority], lane, link);
    lane->offered = first;
    if (first)
        TAILQ_INSERT_TAIL(&lane->outlet->ready[first->priority], lane, link);
}

static void set_stage(struct relay_message *message, enum relay_stage stage)
{
    struct relay_outlet *outlet = message->lane->outlet;
    if (message->stage == STAGE_SENDING) {
        TAILQ_REMOVE(&outlet->sending, message, outlet_link);
        outlet->sending_count--;
    }
    message->stage = stage;
    if (stage == STAGE_SENDING) {
        TAILQ_INSERT_TAIL(&outlet->sending, message, outlet_link);
        outlet->sending_count++;
    }
    update_offer(message->lane);
}

bool relay_queue_has_room(const struct relay_queue *queue, const struct relay_message *message,
                          struct error *error)
{
    const struct relay_config *config = queue->config;
    if (queue->counts[message->direction][message->priority] >= config->max_messages)
        return failure(error, "the queue is full, at %u such messages", config->max_messages);
    const struct lane *lane =
        find_lane(queue, message->direction, message->entity, message->client);
    return !lane || lane->counts[message->priority] < config->max_per_client ||
           failure(error, "the queue of %s is full, at %u such messages", message->client,
                   config->max_per_client);
}

void relay_queue_add(struct relay_queue *queue, struct relay_message *message,
                     struct relay_outlet *outlet)
{
    struct lane *lane = find_lane(queue, message->direction, message->entity, message->client);
    if (!lane) {
        lane = memory_zeroed(sizeof(*lane));
        name_lane(lane, message->direction, message->entity, message->client);
        lane->outlet = outlet;
        for (unsigned priority = 0; priority < RELAY_PRIORITY_COUNT; priority++)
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

void relay_queue_release(struct relay_message *message)
{
    if (message->priority == RELAY_URGENT)
        message->lane->rest_end = 0;
    set_stage(message, STAGE_WAITING);
}

struct relay_message *relay_queue_next(struct relay_outlet *outlet, enum relay_priority least)
{
    const struct lane *lane = TAILQ_FIRST(&outlet->ready[RELAY_URGENT]);
    if (!lane)
        lane = TAILQ_FIRST(&outlet->ready[least]);
    if (!lane)
        return NULL;
    struct relay_message *message = lane->offered;
    message->attempts++;
    set_stage(message, STAGE_SENDING);
    return message;
}

struct relay_message *relay_queue_next_within(struct relay_outlet *outlet, unsigned window)
{
    if (outlet->sending_count >= 2 * window)
        return NULL;
    return relay_queue_next(outlet, outlet->sending_count < window ? RELAY_ROUTINE : RELAY_URGENT);
}

void relay_queue_put_back(const struct relay_queue *queue, struct relay_message *message, nanos now)
{
    const struct relay_config *config = queue->config;
    struct lane *lane = message->lane;
    const nanos rest = config->retry << MIN(lane->failures, 16);
    lane->rest_end = now + MIN(rest, MAX(config->retry_max, config->retry));
    lane->failures++;
    set_stage(message, STAGE_WAITING);
}

void relay_queue_end(struct relay_message *message)
{
    if (message->stage == STAGE_SENDING) { /* somebody has answered */
        message->lane->failures = 0;
        message->lane->rest_end = 0;
    }
    set_stage(message, STAGE_ENDING);
}

void relay_queue_remove(struct relay_queue *queue, struct relay_message *message)
{
    struct lane *lane = message->lane;
    set_stage(message, STAGE_ENDING);
    TAILQ_REMOVE(&queue->messages, message, link);
    TAILQ_REMOVE(&lane->messages[message->priority], message, lane_link);
    queue->counts[message->direction][message->priority]--;
    lane->counts[message->priority]--;
    message->lane = NULL;
    update_offer(lane);
    if (!lane->counts[RELAY_ROUTINE] && !lane->counts[RELAY_URGENT]) {
        tdelete(lane, &queue->lanes, compare_lanes);
        free(lane);
    }
}

nanos relay_queue_rest_end(const struct relay_message *message)
{
    return message->lane->rest_end;
}

static void wake(struct lane *lane)
{
    lane->rest_end = 0;
    update_offer(lane);
}

void relay_queue_wake(struct relay_message *message)
{
    wake(message->lane);
}

void relay_queue_wake_client(struct relay_queue *queue, const char *entity, const char *client)
{
    struct lane *lane = find_lane(queue, TO_MCPTT, entity, client);
    if (lane)
        wake(lane);
}
