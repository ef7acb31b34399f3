#include "lib/control/otar/queue.h"

#include <search.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/util.h"

struct conversation {
    enum otar_direction direction;
    char entity[CALL_NAME_MAX], client[CALL_URI_MAX];
    struct otar_destination *destination;
    struct otar_messages messages[OTAR_PRIORITY_COUNT];
    size_t counts[OTAR_PRIORITY_COUNT];
    unsigned failures;
    nanos backoff_end;
    struct otar_message *offered; /* while the conversation is among the destination's ready ones */
    TAILQ_ENTRY(conversation) link;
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

static int compare_conversations(const void *first, const void *second)
{
    const struct conversation *a = first, *b = second;
    if (a->direction != b->direction)
        return (int)a->direction - (int)b->direction;
    const int by_client = strcasecmp(a->client, b->client);
    return by_client ? by_client : strcmp(a->entity, b->entity);
}

static void name_conversation(struct conversation *conversation, enum otar_direction direction,
                              const char *entity, const char *client)
{
    conversation->direction = direction;
    snprintf(conversation->entity, sizeof(conversation->entity), "%s", entity);
    snprintf(conversation->client, sizeof(conversation->client), "%s", client);
}

static struct conversation *find_conversation(const struct otar_queue *queue,
                                              enum otar_direction direction, const char *entity,
                                              const char *client)
{
    struct conversation wanted;
    name_conversation(&wanted, direction, entity, client);
    struct conversation *const *found =
        tfind(&wanted, &queue->conversations, compare_conversations);
    return found ? *found : NULL;
}

/* After every change to a conversation. It keeps its turn if it still offers the same message. */
static void update_offer(struct conversation *conversation)
{
    struct otar_message *first = TAILQ_FIRST(&conversation->messages[OTAR_URGENT]);
    if (!first)
        first = TAILQ_FIRST(&conversation->messages[OTAR_ROUTINE]);
    if (first && (first->stage != STAGE_WAITING || conversation->backoff_end))
        first = NULL;
    if (!conversation->destination || first == conversation->offered)
        return;
    if (conversation->offered)
        TAILQ_REMOVE(&conversation->destination->ready[conversation->offered->priority],
                     conversation, link);
    conversation->offered = first;
    if (first)
        TAILQ_INSERT_TAIL(&conversation->destination->ready[first->priority], conversation, link);
}

static void set_stage(struct otar_message *message, enum otar_stage stage)
{
    struct otar_destination *destination = message->conversation->destination;
    if (message->stage == STAGE_SENDING) {
        TAILQ_REMOVE(&destination->sending, message, destination_link);
        destination->sending_count--;
    }
    message->stage = stage;
    if (stage == STAGE_SENDING) {
        TAILQ_INSERT_TAIL(&destination->sending, message, destination_link);
        destination->sending_count++;
    }
    update_offer(message->conversation);
}

bool otar_queue_has_room(const struct otar_queue *queue, const struct otar_message *message,
                         struct error *error)
{
    const struct otar_config *config = queue->config;
    if (queue->counts[message->direction][message->priority] >= config->max_messages)
        return failure(error, "the queue is full, at %u such messages", config->max_messages);
    const struct conversation *conversation =
        find_conversation(queue, message->direction, message->entity, message->client);
    return !conversation || conversation->counts[message->priority] < config->max_per_client ||
           failure(error, "the queue of %s is full, at %u such messages", message->client,
                   config->max_per_client);
}

void otar_queue_add(struct otar_queue *queue, struct otar_message *message,
                    struct otar_destination *destination)
{
    struct conversation *conversation =
        find_conversation(queue, message->direction, message->entity, message->client);
    if (!conversation) {
        conversation = memory_zeroed(sizeof(*conversation));
        name_conversation(conversation, message->direction, message->entity, message->client);
        conversation->destination = destination;
        for (unsigned priority = 0; priority < OTAR_PRIORITY_COUNT; priority++)
            TAILQ_INIT(&conversation->messages[priority]);
        memory_checked(tsearch(conversation, &queue->conversations, compare_conversations));
    }
    message->conversation = conversation;
    message->stage = STAGE_STORING;
    TAILQ_INSERT_TAIL(&queue->messages, message, link);
    TAILQ_INSERT_TAIL(&conversation->messages[message->priority], message, conversation_link);
    queue->counts[message->direction][message->priority]++;
    conversation->counts[message->priority]++;
    update_offer(conversation);
}

void otar_queue_release(struct otar_message *message)
{
    if (message->priority == OTAR_URGENT)
        message->conversation->backoff_end = 0;
    set_stage(message, STAGE_WAITING);
}

struct otar_message *otar_queue_next(struct otar_destination *destination, enum otar_priority least)
{
    const struct conversation *conversation = TAILQ_FIRST(&destination->ready[OTAR_URGENT]);
    if (!conversation)
        conversation = TAILQ_FIRST(&destination->ready[least]);
    if (!conversation)
        return NULL;
    struct otar_message *message = conversation->offered;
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
    struct conversation *conversation = message->conversation;
    const nanos delay = config->retry << MIN(conversation->failures, 16);
    conversation->backoff_end = now + MIN(delay, MAX(config->retry_max, config->retry));
    conversation->failures++;
    set_stage(message, STAGE_WAITING);
}

void otar_queue_end(struct otar_message *message)
{
    if (message->stage == STAGE_SENDING) { /* somebody has answered */
        message->conversation->failures = 0;
        message->conversation->backoff_end = 0;
    }
    set_stage(message, STAGE_ENDING);
}

void otar_queue_remove(struct otar_queue *queue, struct otar_message *message)
{
    struct conversation *conversation = message->conversation;
    set_stage(message, STAGE_ENDING);
    TAILQ_REMOVE(&queue->messages, message, link);
    TAILQ_REMOVE(&conversation->messages[message->priority], message, conversation_link);
    queue->counts[message->direction][message->priority]--;
    conversation->counts[message->priority]--;
    message->conversation = NULL;
    update_offer(conversation);
    if (!conversation->counts[OTAR_ROUTINE] && !conversation->counts[OTAR_URGENT]) {
        tdelete(conversation, &queue->conversations, compare_conversations);
        free(conversation);
    }
}

nanos otar_queue_backoff_end(const struct otar_message *message)
{
    return message->conversation->backoff_end;
}

static void wake(struct conversation *conversation)
{
    conversation->backoff_end = 0;
    update_offer(conversation);
}

void otar_queue_wake(struct otar_message *message)
{
    wake(message->conversation);
}

void otar_queue_wake_client(struct otar_queue *queue, const char *entity, const char *client)
{
    struct conversation *conversation = find_conversation(queue, TO_MCPTT, entity, client);
    if (conversation)
        wake(conversation);
}
