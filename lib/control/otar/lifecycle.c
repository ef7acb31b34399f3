/* A message's life. Each step is on the disk before anybody hears of it, and before the next
 * message of its lane and priority is sent. So a crash repeats at most one message of each. */
#include <inttypes.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "lib/control/daemon/stored_state.h"
#include "lib/control/otar/formats.h"
#include "lib/control/otar/otar.h"

enum { LABEL_MAX = CALL_URI_MAX + 32 };

const char *const relay_direction_names[DIRECTION_COUNT] = {"to_mcptt", "to_lmr"};
const char *const relay_priority_names[RELAY_PRIORITY_COUNT] = {"routine", "urgent"};
const char *const relay_result_names[RESULT_COUNT] = {"",         "delivered", "forwarded",
                                                      "rejected", "expired",   "cancelled"};
const char *const relay_refusal_names[REFUSAL_COUNT] = {
    "", "malformed", "too_large", "unknown_target", "forbidden", "full", "unavailable"};

/* A message that is STAGE_STORING or STAGE_ENDING. */
struct disk_wait {
    STAILQ_ENTRY(disk_wait) link;
    struct relay_message *message;
    relay_stored *stored;
    void *context;
};

json_t *relay_describe(const struct relay_message *message)
{
    static const char *const stages[] = {"storing", "waiting", "sending", "ending"};
    json_t *row = json_pack(
        "{sI,ss,so,so,so,ss,sI,ss,si,so,so,so}", "id", (json_int_t)message->id, "direction",
        relay_direction_names[message->direction], "entity", json_printable(message->entity),
        "mcptt_id", json_printable(message->client), "unit",
        message->unit ? json_integer(message->unit) : json_null(), "priority",
        relay_priority_names[message->priority], "size", (json_int_t)message->size, "state",
        message->lane ? stages[message->stage] : relay_result_names[message->result], "attempts",
        (int)message->attempts, "detail", json_printable(message->detail), "accepted",
        json_time(message->accepted), "expires", json_time(message->expires));
    if (!message->lane)
        json_object_set_new(row, "finished", json_time(message->finished));
    return row;
}

/* Ties the sealed body to its message and client. */
static const char *label_of(const struct relay_message *message, char label[LABEL_MAX])
{
    snprintf(label, LABEL_MAX, "relay %" PRIu64 " %s", message->id, message->client);
    return label;
}

static void free_message(struct relay_message *message)
{
    secret_release(message->body);
    free(message);
}

static void forget(struct relay *relay, struct relay_message *message)
{
    state_write(relay->state, "DELETE FROM key_messages WHERE id = ?", STATE_INTEGER(message->id));
    free_message(message);
}

static void keep_result(struct relay *relay, struct relay_message *message)
{
    if (relay->result_count == relay->config->max_results) {
        struct relay_message *oldest = TAILQ_FIRST(&relay->results);
        TAILQ_REMOVE(&relay->results, oldest, link);
        relay->result_count--;
        forget(relay, oldest);
    }
    secret_release(message->body);
    message->body = NULL;
    message->result_number = ++relay->last_result_number;
    TAILQ_INSERT_TAIL(&relay->results, message, link);
    relay->result_count++;
}

static void report_result(struct relay *relay, struct relay_message *message)
{
    relay_queue_remove(&relay->queue, message);
    keep_result(relay, message);
    relay->counts[message->direction].results[message->result]++;
    const bool lost = message->result == RESULT_REJECTED || message->result == RESULT_EXPIRED;
    log_line(lost ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG,
             "[kme %s] key message %" PRIu64 " %s %s is %s%s%s", message->entity, message->id,
             message->direction == TO_MCPTT ? "for" : "from", message->client,
             relay_result_names[message->result], *message->detail ? ": " : "", message->detail);
    server_publish(relay->daemon->server, TOPIC_EVENTS, "relay_result", relay_describe(message));
}

static void report_stored(struct relay *relay, const struct disk_wait *wait)
{
    struct relay_message *message = wait->message;
    if (relay->flushed) {
        relay->counts[message->direction].accepted++;
        relay_queue_release(message);
        if (wait->stored)
            wait->stored(wait->context, message, NULL);
        return;
    }
    struct error error = {"the message cannot be stored"}; /* the log has the path and the cause */
    relay_note_refusal(relay, message->direction, REFUSAL_UNAVAILABLE, message->entity, &error);
    relay_queue_remove(&relay->queue, message);
    forget(relay, message);
    if (wait->stored)
        wait->stored(wait->context, NULL, &error);
}

static void flush(void *context)
{
    struct relay *relay = context;
    relay->flushed = state_flush(relay->state, &relay->flush_error);
}

static void begin_flush(struct relay *relay);

static void end_flush(void *context)
{
    struct relay *relay = context;
    for (struct disk_wait *wait = STAILQ_FIRST(&relay->flushing), *next; wait; wait = next) {
        next = STAILQ_NEXT(wait, link);
        if (wait->message->stage == STAGE_STORING)
            report_stored(relay, wait);
        else
            report_result(relay, wait->message);
        free(wait);
    }
    STAILQ_INIT(&relay->flushing);
    begin_flush(relay);
}

/* One flush serves all that came during the last. */
static void begin_flush(struct relay *relay)
{
    if (!STAILQ_EMPTY(&relay->flushing) || STAILQ_EMPTY(&relay->unflushed))
        return;
    STAILQ_CONCAT(&relay->flushing, &relay->unflushed);
    loop_offload(relay->daemon->loop, flush, end_flush, relay);
}

static void await_disk(struct relay *relay, struct relay_message *message, relay_stored *stored,
                       void *context)
{
    struct disk_wait *wait = memory_zeroed(sizeof(*wait));
    *wait = (struct disk_wait){.message = message, .stored = stored, .context = context};
    STAILQ_INSERT_TAIL(&relay->unflushed, wait, link);
    begin_flush(relay);
}

static enum relay_refusal check_offer(struct relay *relay, const struct relay_offer *offer,
                                      struct error *error)
{
    size_t limit = relay->config->max_size;
    if (offer->direction == TO_MCPTT) {
        if (strlen(offer->client) >= CALL_URI_MAX || !sip_uri_is_plain(offer->client))
            return refuse_as(REFUSAL_MALFORMED, error, "an MCPTT ID is a SIP URI");
        const struct relay_server *server = relay_server_for(relay, offer->client);
        if (!server)
            return refuse_as(REFUSAL_UNKNOWN_TARGET, error, "no [mcptt] serves %s", offer->client);
        if (server->peer->config->relay.carrier == CARRIER_SHORT_DATA)
            limit = MIN(limit, SHORT_DATA_MAX);
    }
    if (!offer->size)
        return refuse_as(REFUSAL_MALFORMED, error, "the message is empty");
    if (offer->size > limit)
        return refuse_as(REFUSAL_TOO_LARGE, error, "the message has more than %zu octets", limit);
    if (relay->daemon->stopping)
        return refuse_as(REFUSAL_UNAVAILABLE, error, "the gateway is stopping");
    struct state_health health;
    state_health(relay->state, &health);
    if (*health.problem.text)
        return refuse_as(REFUSAL_UNAVAILABLE, error, "the message cannot be stored");
    return REFUSAL_NONE;
}

static void store(struct relay *relay, const struct relay_message *message)
{
    char label[LABEL_MAX];
    state_write(relay->state,
                "INSERT INTO key_messages (id, direction, priority, entity, client, unit, uuid,"
                " accepted, expires, size, body) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                STATE_INTEGER(message->id), STATE_INTEGER(message->direction),
                STATE_INTEGER(message->priority), STATE_TEXT(message->entity),
                STATE_TEXT(message->client), STATE_INTEGER(message->unit),
                STATE_OCTETS(message->uuid, UUID_SIZE), STATE_INTEGER(message->accepted),
                STATE_INTEGER(message->expires), STATE_INTEGER(message->size),
                STATE_SECRET(message->body, message->size, label_of(message, label)));
}

/* Version 4 (RFC 4122 4.4). */
static void make_uuid(uint8_t uuid[UUID_SIZE])
{
    secret_random(uuid, UUID_SIZE);
    uuid[6] = 0x40 | (uuid[6] & 0x0f);
    uuid[8] = 0x80 | (uuid[8] & 0x3f);
}

enum relay_refusal relay_accept(struct relay *relay, const struct relay_offer *offer,
                                struct error *error)
{
    const enum relay_refusal refusal = check_offer(relay, offer, error);
    if (refusal)
        return refusal;
    const nanos now = clock_read(CLOCK_REALTIME);
    struct relay_message draft = {
        .id = relay->last_id + 1,
        .direction = offer->direction,
        .priority = offer->priority,
        .unit = offer->unit,
        .accepted = now,
        .expires = now + (offer->lifetime ? offer->lifetime : relay->config->expiry),
        .size = offer->size,
    };
    snprintf(draft.entity, sizeof(draft.entity), "%s", offer->entity->section->name);
    snprintf(draft.client, sizeof(draft.client), "%s", offer->client);
    if (!relay_queue_has_room(&relay->queue, &draft, error))
        return REFUSAL_FULL;

    struct relay_message *message = memory_zeroed(sizeof(*message));
    *message = draft;
    message->body = memcpy(memory_zeroed(offer->size), offer->body, offer->size);
    make_uuid(message->uuid);
    relay->last_id = message->id;
    relay_queue_add(&relay->queue, message, relay_outlet_for(relay, message));
    store(relay, message);
    await_disk(relay, message, offer->stored, offer->context);
    return REFUSAL_NONE;
}

void relay_note_refusal(struct relay *relay, enum relay_direction direction,
                        enum relay_refusal reason, const char *source, const struct error *error)
{
    relay->counts[direction].refused[reason]++;
    const nanos now = clock_read(CLOCK_MONOTONIC);
    if (now >= relay->next_complaint) {
        log_warning("a key message from %s is refused: %s", source, error->text);
        relay->next_complaint = now + SECOND;
    }
    server_publish(relay->daemon->server, TOPIC_EVENTS, "relay_refused",
                   json_pack("{ss,so,ss,so}", "direction", relay_direction_names[direction],
                             "source", json_printable(source), "reason",
                             relay_refusal_names[reason], "detail", json_printable(error->text)));
}

static void set_detail(struct relay_message *message, const char *detail)
{
    if (detail)
        text_printable(message->detail, sizeof(message->detail), detail);
}

void relay_finish(struct relay *relay, struct relay_message *message, enum relay_result result,
                  const char *detail)
{
    set_detail(message, detail);
    message->result = result;
    message->finished = clock_read(CLOCK_REALTIME);
    relay_queue_end(message);
    state_write(relay->state,
                "UPDATE key_messages SET body = NULL, result = ?, finished = ?, attempts = ?,"
                " detail = ? WHERE id = ?",
                STATE_INTEGER(result), STATE_INTEGER(message->finished),
                STATE_INTEGER(message->attempts), STATE_TEXT(message->detail),
                STATE_INTEGER(message->id));
    await_disk(relay, message, NULL, NULL);
}

void relay_retry_later(struct relay *relay, struct relay_message *message, const char *detail)
{
    set_detail(message, detail);
    relay->counts[message->direction].retries++;
    relay_queue_put_back(&relay->queue, message, clock_read(CLOCK_MONOTONIC));
}

static void restore_row(void *context, const struct state_row *row)
{
    struct relay *relay = context;
    struct relay_message *message = memory_zeroed(sizeof(*message));
    *message = (struct relay_message){
        .id = state_integer(row, 0),
        .direction = state_integer(row, 1) ? TO_LMR : TO_MCPTT,
        .priority = state_integer(row, 2) ? RELAY_URGENT : RELAY_ROUTINE,
        .unit = state_integer(row, 5),
        .accepted = state_integer(row, 7),
        .expires = state_integer(row, 8),
        .size = MIN((size_t)state_integer(row, 9), RELAY_BODY_MAX),
        .result = (uint64_t)state_integer(row, 11) % RESULT_COUNT,
        .finished = state_integer(row, 12),
        .attempts = state_integer(row, 13),
    };
    snprintf(message->entity, sizeof(message->entity), "%s", state_text(row, 3));
    snprintf(message->client, sizeof(message->client), "%s", state_text(row, 4));
    state_octets(row, 6, message->uuid, UUID_SIZE);
    set_detail(message, state_text(row, 14));
    if (message->result) {
        keep_result(relay, message);
        return;
    }
    char label[LABEL_MAX];
    message->body = memory_zeroed(message->size);
    const ptrdiff_t size =
        state_secret(row, 10, label_of(message, label), message->body, message->size);
    struct relay_outlet *outlet = relay_outlet_for(relay, message);
    relay_queue_add(&relay->queue, message, outlet);
    relay_queue_release(message);
    if (size != (ptrdiff_t)message->size)
        relay_finish(relay, message, RESULT_REJECTED, "its stored body is damaged");
    else if (!outlet)
        set_detail(message, "its [kme] or [mcptt] is no longer configured");
}

static void restore_last_id(void *context, const struct state_row *row)
{
    ((struct relay *)context)->last_id = state_integer(row, 0);
}

bool relay_restore(struct relay *relay, struct error *error)
{
    return state_read(relay->state, "SELECT seq FROM sqlite_sequence WHERE name = 'key_messages'",
                      restore_last_id, relay, error) &&
           state_read(relay->state,
                      "SELECT id, direction, priority, entity, client, unit, uuid, accepted,"
                      " expires, size, body, result, finished, attempts, detail"
                      " FROM key_messages ORDER BY finished, id",
                      restore_row, relay, error);
}

void relay_close_ledger(struct relay *relay)
{
    loop_settle(relay->daemon->loop);
    for (struct relay_message *next = TAILQ_FIRST(&relay->queue.messages), *at; (at = next);) {
        next = TAILQ_NEXT(at, link);
        relay_queue_remove(&relay->queue, at);
        free_message(at);
    }
    for (struct relay_message *next = TAILQ_FIRST(&relay->results), *at; (at = next);) {
        next = TAILQ_NEXT(at, link);
        free_message(at);
    }
}
