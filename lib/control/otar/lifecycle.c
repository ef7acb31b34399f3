/* A message's life. Each step is on the disk before anybody hears of it, and before the next
 * message of its conversation and priority is sent. So a crash repeats at most one of each. */
#include <inttypes.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "lib/control/daemon/stored_state.h"
#include "lib/control/otar/formats.h"
#include "lib/control/otar/otar.h"

enum { LABEL_MAX = CALL_URI_MAX + 32 };

const char *const otar_direction_names[DIRECTION_COUNT] = {"to_mcptt", "to_lmr"};
const char *const otar_priority_names[OTAR_PRIORITY_COUNT] = {"routine", "urgent"};
const char *const otar_result_names[RESULT_COUNT] = {"",         "delivered", "forwarded",
                                                     "rejected", "expired",   "cancelled"};
const char *const otar_refusal_names[REFUSAL_COUNT] = {
    "", "malformed", "too_large", "unknown_target", "forbidden", "full", "unavailable"};

/* A message that is STAGE_STORING or STAGE_ENDING. */
struct disk_wait {
    STAILQ_ENTRY(disk_wait) link;
    struct otar_message *message;
    otar_stored *stored;
    void *context;
};

json_t *otar_describe(const struct otar_message *message)
{
    static const char *const stages[] = {"storing", "waiting", "sending", "ending"};
    json_t *row = json_pack(
        "{sI,ss,so,so,so,ss,sI,ss,si,so,so,so}", "id", (json_int_t)message->id, "direction",
        otar_direction_names[message->direction], "entity", api_printable(message->entity),
        "mcptt_id", api_printable(message->client), "unit",
        message->unit ? json_integer(message->unit) : json_null(), "priority",
        otar_priority_names[message->priority], "size", (json_int_t)message->size, "state",
        message->conversation ? stages[message->stage] : otar_result_names[message->result],
        "attempts", (int)message->attempts, "detail", api_printable(message->detail), "accepted",
        api_time(message->accepted), "expires", api_time(message->expires));
    if (!message->conversation)
        json_object_set_new(row, "finished", api_time(message->finished));
    return row;
}

/* Ties the sealed body to its message and client. */
static const char *label_of(const struct otar_message *message, char label[LABEL_MAX])
{
    snprintf(label, LABEL_MAX, "relay %" PRIu64 " %s", message->id, message->client);
    return label;
}

static void free_message(struct otar_message *message)
{
    secret_release(message->body);
    free(message);
}

static void forget(struct otar *otar, struct otar_message *message)
{
    state_write(otar->state, "DELETE FROM key_messages WHERE id = ?", STATE_INTEGER(message->id));
    free_message(message);
}

static void keep_result(struct otar *otar, struct otar_message *message)
{
    if (otar->result_count == otar->config->max_results) {
        struct otar_message *oldest = TAILQ_FIRST(&otar->results);
        TAILQ_REMOVE(&otar->results, oldest, link);
        otar->result_count--;
        forget(otar, oldest);
    }
    secret_release(message->body);
    message->body = NULL;
    message->result_number = ++otar->last_result_number;
    TAILQ_INSERT_TAIL(&otar->results, message, link);
    otar->result_count++;
}

static void report_result(struct otar *otar, struct otar_message *message)
{
    otar_queue_remove(&otar->queue, message);
    keep_result(otar, message);
    otar->counts[message->direction].results[message->result]++;
    const bool lost = message->result == RESULT_REJECTED || message->result == RESULT_EXPIRED;
    log_line(lost ? LOG_LEVEL_WARNING : LOG_LEVEL_DEBUG,
             "[kme %s] key message %" PRIu64 " %s %s is %s%s%s", message->entity, message->id,
             message->direction == TO_MCPTT ? "for" : "from", message->client,
             otar_result_names[message->result], *message->detail ? ": " : "", message->detail);
    server_publish(otar->daemon->server, TOPIC_EVENTS, "relay_result", otar_describe(message));
}

static void report_stored(struct otar *otar, const struct disk_wait *wait)
{
    struct otar_message *message = wait->message;
    if (otar->flushed) {
        otar->counts[message->direction].accepted++;
        otar_queue_release(message);
        if (wait->stored)
            wait->stored(wait->context, message, NULL);
        return;
    }
    struct error error = {"the message cannot be stored"}; /* the log has the path and the cause */
    otar_note_refusal(otar, message->direction, REFUSAL_UNAVAILABLE, message->entity, &error);
    otar_queue_remove(&otar->queue, message);
    forget(otar, message);
    if (wait->stored)
        wait->stored(wait->context, NULL, &error);
}

static void flush(void *context)
{
    struct otar *otar = context;
    otar->flushed = state_flush(otar->state, &otar->flush_error);
}

static void begin_flush(struct otar *otar);

static void end_flush(void *context, bool ran)
{
    struct otar *otar = context;
    for (struct disk_wait *wait = STAILQ_FIRST(&otar->flushing), *next; wait; wait = next) {
        next = STAILQ_NEXT(wait, link);
        if (wait->message->stage == STAGE_STORING)
            report_stored(otar, wait);
        else
            report_result(otar, wait->message);
        free(wait);
    }
    STAILQ_INIT(&otar->flushing);
    begin_flush(otar);
}

/* One flush serves all that came during the last. */
static void begin_flush(struct otar *otar)
{
    if (!STAILQ_EMPTY(&otar->flushing) || STAILQ_EMPTY(&otar->unflushed))
        return;
    STAILQ_CONCAT(&otar->flushing, &otar->unflushed);
    work_queue_add(loop_work_queue(otar->daemon->loop), flush, end_flush, otar);
}

static void await_disk(struct otar *otar, struct otar_message *message, otar_stored *stored,
                       void *context)
{
    struct disk_wait *wait = memory_zeroed(sizeof(*wait));
    *wait = (struct disk_wait){.message = message, .stored = stored, .context = context};
    STAILQ_INSERT_TAIL(&otar->unflushed, wait, link);
    begin_flush(otar);
}

static enum otar_refusal check_offer(struct otar *otar, const struct otar_offer *offer,
                                     struct error *error)
{
    size_t limit = otar->config->max_size;
    if (offer->direction == TO_MCPTT) {
        if (strlen(offer->client) >= CALL_URI_MAX || !sip_uri_is_plain(offer->client))
            return refuse_as(REFUSAL_MALFORMED, error, "an MCPTT ID is a SIP URI");
        const struct otar_server *server = otar_server_for(otar, offer->client);
        if (!server)
            return refuse_as(REFUSAL_UNKNOWN_TARGET, error, "no [mcptt] serves %s", offer->client);
        if (server->peer->config->otar.carrier == CARRIER_SHORT_DATA)
            limit = MIN(limit, SHORT_DATA_MAX);
    }
    if (!offer->size)
        return refuse_as(REFUSAL_MALFORMED, error, "the message is empty");
    if (offer->size > limit)
        return refuse_as(REFUSAL_TOO_LARGE, error, "the message has more than %zu octets", limit);
    if (otar->daemon->stopping)
        return refuse_as(REFUSAL_UNAVAILABLE, error, "the gateway is stopping");
    struct state_health health;
    state_health(otar->state, &health);
    if (*health.problem.text)
        return refuse_as(REFUSAL_UNAVAILABLE, error, "the message cannot be stored");
    return REFUSAL_NONE;
}

static void store(struct otar *otar, const struct otar_message *message)
{
    char label[LABEL_MAX];
    state_write(otar->state,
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

enum otar_refusal otar_accept(struct otar *otar, const struct otar_offer *offer,
                              struct error *error)
{
    const enum otar_refusal refusal = check_offer(otar, offer, error);
    if (refusal)
        return refusal;
    const nanos now = clock_read(CLOCK_REALTIME);
    struct otar_message draft = {
        .id = otar->last_id + 1,
        .direction = offer->direction,
        .priority = offer->priority,
        .unit = offer->unit,
        .accepted = now,
        .expires = now + (offer->lifetime ? offer->lifetime : otar->config->expiry),
        .size = offer->size,
    };
    snprintf(draft.entity, sizeof(draft.entity), "%s", offer->entity->section->name);
    snprintf(draft.client, sizeof(draft.client), "%s", offer->client);
    if (!otar_queue_has_room(&otar->queue, &draft, error))
        return REFUSAL_FULL;

    struct otar_message *message = memory_zeroed(sizeof(*message));
    *message = draft;
    message->body = memcpy(memory_zeroed(offer->size), offer->body, offer->size);
    make_uuid(message->uuid);
    otar->last_id = message->id;
    otar_queue_add(&otar->queue, message, otar_destination_for(otar, message));
    store(otar, message);
    await_disk(otar, message, offer->stored, offer->context);
    return REFUSAL_NONE;
}

void otar_note_refusal(struct otar *otar, enum otar_direction direction, enum otar_refusal reason,
                       const char *source, const struct error *error)
{
    otar->counts[direction].refused[reason]++;
    const nanos now = clock_read(CLOCK_MONOTONIC);
    if (now >= otar->next_complaint) {
        log_warning("a key message from %s is refused: %s", source, error->text);
        otar->next_complaint = now + SECOND;
    }
    server_publish(otar->daemon->server, TOPIC_EVENTS, "relay_refused",
                   json_pack("{ss,so,ss,so}", "direction", otar_direction_names[direction],
                             "source", api_printable(source), "reason", otar_refusal_names[reason],
                             "detail", api_printable(error->text)));
}

static void set_detail(struct otar_message *message, const char *detail)
{
    if (detail)
        text_printable(message->detail, sizeof(message->detail), detail);
}

void otar_finish(struct otar *otar, struct otar_message *message, enum otar_result result,
                 const char *detail)
{
    set_detail(message, detail);
    message->result = result;
    message->finished = clock_read(CLOCK_REALTIME);
    otar_queue_end(message);
    state_write(otar->state,
                "UPDATE key_messages SET body = NULL, result = ?, finished = ?, attempts = ?,"
                " detail = ? WHERE id = ?",
                STATE_INTEGER(result), STATE_INTEGER(message->finished),
                STATE_INTEGER(message->attempts), STATE_TEXT(message->detail),
                STATE_INTEGER(message->id));
    await_disk(otar, message, NULL, NULL);
}

void otar_retry_later(struct otar *otar, struct otar_message *message, const char *detail)
{
    set_detail(message, detail);
    otar->counts[message->direction].retries++;
    otar_queue_put_back(&otar->queue, message, clock_read(CLOCK_MONOTONIC));
}

static void restore_row(void *context, const struct state_row *row)
{
    struct otar *otar = context;
    struct otar_message *message = memory_zeroed(sizeof(*message));
    *message = (struct otar_message){
        .id = state_integer(row, 0),
        .direction = state_integer(row, 1) ? TO_LMR : TO_MCPTT,
        .priority = state_integer(row, 2) ? OTAR_URGENT : OTAR_ROUTINE,
        .unit = state_integer(row, 5),
        .accepted = state_integer(row, 7),
        .expires = state_integer(row, 8),
        .size = MIN((size_t)state_integer(row, 9), OTAR_BODY_MAX),
        .result = (uint64_t)state_integer(row, 11) % RESULT_COUNT,
        .finished = state_integer(row, 12),
        .attempts = state_integer(row, 13),
    };
    snprintf(message->entity, sizeof(message->entity), "%s", state_text(row, 3));
    snprintf(message->client, sizeof(message->client), "%s", state_text(row, 4));
    state_octets(row, 6, message->uuid, UUID_SIZE);
    set_detail(message, state_text(row, 14));
    if (message->result) {
        keep_result(otar, message);
        return;
    }
    char label[LABEL_MAX];
    message->body = memory_zeroed(message->size);
    const ptrdiff_t size =
        state_secret(row, 10, label_of(message, label), message->body, message->size);
    struct otar_destination *destination = otar_destination_for(otar, message);
    otar_queue_add(&otar->queue, message, destination);
    otar_queue_release(message);
    if (size != (ptrdiff_t)message->size)
        otar_finish(otar, message, RESULT_REJECTED, "its stored body is damaged");
    else if (!destination)
        set_detail(message, "its [kme] or [mcptt] is no longer configured");
}

static void restore_last_id(void *context, const struct state_row *row)
{
    ((struct otar *)context)->last_id = state_integer(row, 0);
}

bool otar_restore(struct otar *otar, struct error *error)
{
    return state_read(otar->state, "SELECT seq FROM sqlite_sequence WHERE name = 'key_messages'",
                      restore_last_id, otar, error) &&
           state_read(otar->state,
                      "SELECT id, direction, priority, entity, client, unit, uuid, accepted,"
                      " expires, size, body, result, finished, attempts, detail"
                      " FROM key_messages ORDER BY finished, id",
                      restore_row, otar, error);
}

void otar_lifecycle_close(struct otar *otar)
{
    loop_settle(otar->daemon->loop);
    for (struct otar_message *next = TAILQ_FIRST(&otar->queue.messages), *at; (at = next);) {
        next = TAILQ_NEXT(at, link);
        otar_queue_remove(&otar->queue, at);
        free_message(at);
    }
    for (struct otar_message *next = TAILQ_FIRST(&otar->results), *at; (at = next);) {
        next = TAILQ_NEXT(at, link);
        free_message(at);
    }
}
