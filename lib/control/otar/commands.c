/* The socket: for key management entities, and for the operator, who never gets a body. */
#include <inttypes.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "lib/control/daemon/stored_state.h"
#include "lib/control/otar/otar.h"
#include "lib/proto/ctl/protocol.h"

enum { LONGEST_WAIT_SECONDS = 3600 };

static struct otar_entity *named_entity(struct otar *otar, const struct request *request,
                                        struct error *error)
{
    const char *name = request_text(request, "entity");
    struct otar_entity *entity = otar_find_entity(otar, name);
    if (!entity)
        error_set(error, "there is no [kme %.64s]", name);
    return entity;
}

static struct otar_message *find_in(const struct otar_messages *messages, uint64_t id)
{
    struct otar_message *message = TAILQ_FIRST(messages);
    while (message && message->id != id)
        message = TAILQ_NEXT(message, link);
    return message;
}

static struct otar_message *named_message(const struct otar *otar, const struct request *request,
                                          struct error *error)
{
    const uint64_t id = request_number(request, "id", 0);
    struct otar_message *message = find_in(&otar->queue.messages, id);
    if (!message)
        message = find_in(&otar->results, id);
    if (!message)
        error_set(error, "there is no key message %" PRIu64, id);
    return message;
}

static void answer_send(void *request, const struct otar_message *message,
                        const struct error *error)
{
    if (message) {
        request_finish(request, otar_describe(message), NULL);
        return;
    }
    struct error refusal = *error;
    error_prefix(&refusal, "%s", otar_refusal_names[REFUSAL_UNAVAILABLE]);
    request_finish(request, NULL, &refusal);
}

/* `to` is a unit or an MCPTT ID. */
static bool find_client(const struct otar *otar, const char *to, struct otar_offer *offer,
                        char mapped[CALL_URI_MAX])
{
    const struct directory *directory = otar->daemon->gateway->context.directory;
    const enum radio_system system = offer->entity->config->system;
    uint64_t unit;
    const bool by_unit = text_to_number(to, UINT32_MAX, &unit);
    offer->client = by_unit ? mapped : to;
    offer->unit = by_unit ? unit : directory_unit(directory, system, to);
    return !by_unit || directory_phone_uri(directory, system, offer->unit, mapped);
}

static enum otar_refusal accept_request(struct otar_entity *entity, struct request *request,
                                        struct error *error)
{
    struct otar *otar = entity->otar;
    const uint64_t longest = otar->config->expiry / SECOND;
    const uint64_t lifetime = request_number(request, "lifetime", longest);
    if (!lifetime || lifetime > longest)
        return refuse_as(REFUSAL_MALFORMED, error, "the lifetime is 1 to %" PRIu64 " s", longest);
    struct otar_offer offer = {
        .direction = TO_MCPTT,
        .priority = request_flag(request, "urgent") ? OTAR_URGENT : OTAR_ROUTINE,
        .entity = entity,
        .lifetime = (nanos)lifetime * SECOND,
        .stored = answer_send,
        .context = request,
    };
    char mapped[CALL_URI_MAX];
    if (!find_client(otar, request_text(request, "to"), &offer, mapped))
        return refuse_as(REFUSAL_UNKNOWN_TARGET, error, "unit %u has no MCPTT ID", offer.unit);

    const char *hex = request_text(request, "body");
    uint8_t *body = memory_zeroed(strlen(hex) / 2);
    const ptrdiff_t size = text_from_hex(hex, body, strlen(hex) / 2);
    offer.body = body;
    offer.size = size;
    const enum otar_refusal refusal =
        size < 0 ? refuse_as(REFUSAL_MALFORMED, error, "the body is not octets in hex")
                 : otar_accept(otar, &offer, error);
    secret_release(body);
    return refusal;
}

static json_t *handle_send(void *state, struct request *request, struct error *error)
{
    struct otar_entity *entity = named_entity(state, request, error);
    if (!entity)
        return NULL;
    const enum otar_refusal refusal = accept_request(entity, request, error);
    if (!refusal)
        return request_defer(request);
    otar_note_refusal(state, TO_MCPTT, refusal, entity->section->name, error);
    error_prefix(error, "%s", otar_refusal_names[refusal]);
    return NULL;
}

/* The entity's next message with its body, or NULL. */
static json_t *hand_over(struct otar_entity *entity, nanos now)
{
    struct otar *otar = entity->otar;
    struct otar_message *message =
        otar->daemon->stopping ? NULL : otar_queue_next(&entity->destination, OTAR_ROUTINE);
    if (!message)
        return NULL;
    message->due = now + otar->config->ack_time;
    char *hex = memory_zeroed(2 * message->size + 1);
    text_to_hex(message->body, message->size, hex);
    json_t *row = otar_describe(message);
    json_object_set_new(row, "origin", json_string("mcptt"));
    json_object_set_new(row, "body", json_string(hex));
    secret_release(hex);
    return json_pack("{so}", "message", row);
}

static void answer_taker(struct otar_entity *entity, json_t *result)
{
    struct request *request = entity->taker;
    entity->taker = NULL;
    if (request)
        request_finish(request, result ? result : json_object(), NULL);
}

void otar_serve_taker(struct otar_entity *entity, nanos now)
{
    for (struct otar_message *late;
         (late = TAILQ_FIRST(&entity->destination.sending)) && now >= late->due;)
        otar_retry_later(entity->otar, late, "the entity did not acknowledge it");
    json_t *result = entity->taker ? hand_over(entity, now) : NULL;
    if (result || now >= entity->taker_deadline)
        answer_taker(entity, result);
}

static json_t *handle_take(void *state, struct request *request, struct error *error)
{
    struct otar_entity *entity = named_entity(state, request, error);
    const uint64_t wait = request_number(request, "wait", 0);
    if (!entity)
        return NULL;
    if (otar_entity_is_kmf(entity))
        return refusal(error, "[kme %s] gets its messages over UDP", entity->section->name);
    if (wait > LONGEST_WAIT_SECONDS)
        return refusal(error, "the wait is at most %d s", LONGEST_WAIT_SECONDS);
    /* The earlier one's client may have gone, and would then hold a message up. */
    answer_taker(entity, NULL);
    entity->taker = request;
    entity->taker_deadline = clock_read(CLOCK_MONOTONIC) + (nanos)wait * SECOND;
    return request_defer(request);
}

/* One that comes late still counts, so that the message is not handed over again. */
static json_t *handle_ack(void *state, struct request *request, struct error *error)
{
    struct otar *otar = state;
    struct otar_message *message = named_message(state, request, error);
    if (!message)
        return NULL;
    const struct otar_entity *entity = otar_find_entity(state, message->entity);
    if (message->direction != TO_LMR || !entity || otar_entity_is_kmf(entity) ||
        message->stage == STAGE_STORING || (!message->result && !message->attempts))
        return refusal(error, "key message %" PRIu64 " has not been taken", message->id);
    const char *rejection = request_text(request, "reject");
    if (!message->result && !state_has_room(otar->state, 1, error))
        return NULL;
    if (!message->result)
        otar_finish(otar, message, rejection ? RESULT_REJECTED : RESULT_DELIVERED,
                    rejection ? rejection : "");
    return stored_state_answer(otar->daemon, request, json_object());
}

static json_t *list(const struct otar_messages *messages, const struct request *request)
{
    const uint64_t from = request_number(request, "from", 0);
    const char *client = request_text(request, "mcptt_id");
    json_t *rows = json_array(), *result = json_pack("{so}", "messages", rows);
    const struct otar_message *message;
    TAILQ_FOREACH (message, messages, link) {
        const uint64_t place = message->conversation ? message->id : message->result_number;
        if (place < from || (client && strcasecmp(client, message->client) != 0))
            continue;
        if (json_array_size(rows) == PAGE_ROWS) {
            json_object_set_new(result, "next", json_integer((json_int_t)place));
            break;
        }
        json_array_append_new(rows, otar_describe(message));
    }
    return result;
}

static json_t *handle_queue(void *state, struct request *request, struct error *error)
{
    return list(&((const struct otar *)state)->queue.messages, request);
}

static json_t *handle_results(void *state, struct request *request, struct error *error)
{
    return list(&((const struct otar *)state)->results, request);
}

static json_t *handle_show(void *state, struct request *request, struct error *error)
{
    const struct otar_message *message = named_message(state, request, error);
    return message ? otar_describe(message) : NULL;
}

static json_t *handle_cancel(void *state, struct request *request, struct error *error)
{
    struct otar *otar = state;
    struct otar_message *message = named_message(state, request, error);
    if (!message)
        return NULL;
    if (message->result || message->stage != STAGE_WAITING)
        return refusal(error, "key message %" PRIu64 " %s", message->id,
                       message->result ? "has its result already" : "is on its way just now");
    if (!state_has_room(otar->state, 1, error))
        return NULL;
    otar_finish(otar, message, RESULT_CANCELLED, "");
    return stored_state_answer(otar->daemon, request, json_object());
}

static json_t *handle_retry(void *state, struct request *request, struct error *error)
{
    const char *client = request_text(request, "mcptt_id");
    struct otar_message *message;
    TAILQ_FOREACH (message, &((struct otar *)state)->queue.messages, link)
        if (!client || !strcasecmp(client, message->client))
            otar_queue_wake(message);
    return json_object();
}

#define ID_ARGUMENT "id", ARGUMENT_NUMBER, .required = true
#define ENTITY_ARGUMENT "entity", .required = true

const struct command otar_commands[] = {
    {"relay send", handle_send, .audited = true,
     .arguments = {{ENTITY_ARGUMENT},
                   {"to", .required = true},
                   {"body", .required = true, .unlogged = true},
                   {"urgent", .type = ARGUMENT_FLAG},
                   {"lifetime", .type = ARGUMENT_NUMBER}}},
    {"relay take", handle_take,
     .arguments = {{ENTITY_ARGUMENT}, {"wait", .type = ARGUMENT_NUMBER}}},
    {"relay ack", handle_ack, .arguments = {{ID_ARGUMENT}, {.name = "reject"}}},
    {"relay queue", handle_queue,
     .arguments = {{.name = "mcptt_id"}, {"from", .type = ARGUMENT_NUMBER}}},
    {"relay results", handle_results,
     .arguments = {{.name = "mcptt_id"}, {"from", .type = ARGUMENT_NUMBER}}},
    {"relay show", handle_show, .arguments = {{ID_ARGUMENT}}},
    {"relay cancel", handle_cancel, .audited = true, .arguments = {{ID_ARGUMENT}}},
    {"relay retry", handle_retry, .audited = true, .arguments = {{.name = "mcptt_id"}}},
    {0},
};
