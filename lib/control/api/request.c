#include <stdio.h>

#include "base/memory.h"
#include "base/text.h"
#include "base/util.h"
#include "lib/control/api/private.h"
#include "lib/control/config/spelling.h"

struct request {
    struct api_server *server;
    struct client *client; /* NULL once it has gone */
    struct ucred peer;
    json_t *message;
    json_t *details; /* of a refusal; or NULL */
    bool deferred;
    const struct command *command; /* NULL until the request has been found to be well formed */
};

json_t *request_value(const struct request *request, const char *name)
{
    json_t *value = json_object_get(request->message, name);
    return json_is_null(value) ? NULL : value;
}

const char *request_text(const struct request *request, const char *name)
{
    return json_string_value(request_value(request, name));
}

static bool read_number(const json_t *value, uint64_t *number)
{
    if (json_is_string(value))
        return text_to_number(json_string_value(value), INT64_MAX, number);
    *number = json_integer_value(value);
    return json_is_integer(value) && json_integer_value(value) >= 0;
}

uint64_t request_number(const struct request *request, const char *name, uint64_t fallback)
{
    uint64_t number;
    return read_number(request_value(request, name), &number) ? number : fallback;
}

bool request_flag(const struct request *request, const char *name)
{
    return json_is_true(request_value(request, name));
}

static bool has_type(const json_t *value, enum argument_type type)
{
    uint64_t number;
    switch (type) {
    case ARGUMENT_TEXT:
        return json_is_string(value);
    case ARGUMENT_NUMBER:
        return read_number(value, &number);
    case ARGUMENT_FLAG:
        return json_is_boolean(value);
    case ARGUMENT_OBJECT:
        return json_is_object(value);
    default:
        return json_is_array(value);
    }
}

static size_t argument_count(const struct command *command)
{
    size_t count = 0;
    while (count < COMMAND_MAX_ARGUMENTS && command->arguments[count].name)
        count++;
    return count;
}

static bool check_known(const struct command *command, const char *member, struct error *error)
{
    if (!strcmp(member, "command") || !strcmp(member, "version") || !strcmp(member, "tag"))
        return true;
    struct spelling spelling = {.typed = member};
    for (size_t i = 0; i < argument_count(command); i++) {
        if (!strcmp(command->arguments[i].name, member))
            return true;
        spelling_consider(&spelling, command->arguments[i].name);
    }
    return failure(error, "%s takes no \"%.40s\"%s", command->name, spelling_quotable(member),
                   spelling_advice(&spelling));
}

static bool check_arguments(const struct request *request, const struct command *command,
                            struct error *error)
{
    static const char *const types[] = {"a string", "a whole number", "true or false", "an object",
                                        "an array"};
    const char *member;
    json_t *value;
    json_object_foreach (request->message, member, value)
        if (!check_known(command, member, error))
            return false;
    for (size_t i = 0; i < argument_count(command); i++) {
        const struct argument *argument = &command->arguments[i];
        value = request_value(request, argument->name);
        if (value ? !has_type(value, argument->type) : argument->required)
            return failure(error, "%s needs \"%s\" to be %s", command->name, argument->name,
                           types[argument->type]);
    }
    return true;
}

static json_t *dispatch(struct request *request, struct error *error)
{
    if (!json_is_object(request->message) || !request_text(request, "command"))
        return refusal(error, "a request is an object with a \"command\"");
    if (request_value(request, "version") &&
        request_number(request, "version", 0) != PROTOCOL_VERSION)
        return refusal(error, "this daemon speaks version %d of the protocol", PROTOCOL_VERSION);
    struct spelling spelling = {.typed = request_text(request, "command")};
    for (size_t i = 0; i < request->server->table_count; i++) {
        const struct command_table *table = &request->server->tables[i];
        for (const struct command *command = table->commands; command->name; command++) {
            if (strcmp(command->name, spelling.typed) != 0)
                continue;
            if (!check_arguments(request, command, error))
                return NULL;
            request->command = command;
            return command->handle(table->state, request, error);
        }
    }
    for (size_t i = 0; i < request->server->table_count; i++)
        for (const struct command *known = request->server->tables[i].commands; known->name;
             known++)
            spelling_consider(&spelling, known->name);
    return refusal(error, "there is no command \"%.40s\"%s", spelling_quotable(spelling.typed),
                   spelling_advice(&spelling));
}

/* `failed` is the word for an outcome with no result. */
static void publish_audit(struct api_server *server, const char *who, const char *what,
                          const json_t *result, const char *failed, const struct error *error)
{
    char outcome[256] = "";
    if (json_object_size(result))
        json_dumpb(result, outcome + 1, sizeof(outcome) - 2, JSON_COMPACT);
    outcome[0] = outcome[1] ? ' ' : '\0';
    log_always("audit: %s: %s: %s%s", who, what, result ? "done" : failed,
               result ? outcome : error->text);
    server_publish(server, TOPIC_EVENTS, "audit",
                   json_pack("{so,ss,so,sb,so*}", "time", api_time(clock_read(CLOCK_REALTIME)),
                             "who", who, "what", api_printable(what), "ok", result != NULL, "error",
                             result ? NULL : api_printable(error->text)));
}

void server_audit(struct api_server *server, const char *who, const char *what,
                  const json_t *result, const struct error *error)
{
    publish_audit(server, who, what, result, "refused: ", error);
}

static void audit(const struct request *request, const json_t *result, const struct error *error)
{
    char who[48], what[400];
    snprintf(who, sizeof(who), "uid %u pid %d", request->peer.uid, request->peer.pid);
    size_t used = snprintf(what, sizeof(what), "%s", request->command->name);
    for (size_t i = 0; i < argument_count(request->command) && used < sizeof(what); i++) {
        const struct argument *argument = &request->command->arguments[i];
        const json_t *value = request_value(request, argument->name);
        if (!value || argument->unlogged || argument->type >= ARGUMENT_OBJECT)
            continue;
        char *text = memory_checked(json_dumps(value, JSON_ENCODE_ANY));
        used += snprintf(what + used, sizeof(what) - used, " %s=%.100s", argument->name,
                         spelling_quotable(text));
        free(text);
    }
    const bool in_effect = json_is_true(json_object_get(request->details, "in_effect"));
    publish_audit(request->server, who, what, result,
                  in_effect ? "unfinished: " : "refused: ", error);
}

static void reply(struct client *client, json_t *tag, json_t *result, const char *cause,
                  json_t *details)
{
    json_t *message =
        json_pack("{si,sO*,sb,so}", "version", PROTOCOL_VERSION, "tag", tag, "ok", result != NULL,
                  result ? "result" : "error", result ? result : api_printable(cause));
    if (!result)
        json_object_update(message, details);
    server_send_to_client(client, message);
}

void request_refuse(struct client *client, const char *cause)
{
    reply(client, NULL, NULL, cause, NULL);
}

void request_finish(struct request *request, json_t *result, const struct error *error)
{
    if (request->command && request->command->audited)
        audit(request, result, error);
    if (request->client) {
        request->client->deferred = NULL;
        reply(request->client, request_value(request, "tag"), result, result ? NULL : error->text,
              request->details);
    } else {
        json_decref(result);
    }
    json_decref(request->details);
    json_decref(request->message);
    free(request);
}

void request_begin(struct client *client, const char *line, size_t size)
{
    while (size && line[size - 1] && strchr(" \t\r\n", line[size - 1]))
        size--;
    if (!size)
        return;
    struct error error = {"the command failed"};
    json_error_t syntax;
    json_t *message = json_loadb(line, size, JSON_REJECT_DUPLICATES, &syntax);
    if (!message) {
        /* jansson's own text quotes the request, which may hold a key. */
        error_set(&error, "not one well-formed JSON object, at byte %d", syntax.position);
        explicit_bzero(&syntax, sizeof(syntax));
        request_refuse(client, error.text);
        return;
    }
    struct request *request = memory_zeroed(sizeof(*request));
    *request = (struct request){
        .server = client->server, .client = client, .peer = client->peer, .message = message};
    json_t *result = dispatch(request, &error);
    if (request->deferred)
        client->deferred = request;
    else
        request_finish(request, result, &error);
}

json_t *request_defer(struct request *request)
{
    request->deferred = true;
    return NULL;
}

void request_explain(struct request *request, json_t *details)
{
    json_decref(request->details);
    request->details = details;
}

void request_orphan(struct request *request)
{
    request->client = NULL;
}

void request_subscribe(struct request *request, const char *topic)
{
    if (request->client)
        request->client->topic = topic;
}

json_t *api_printable(const char *text)
{
    char printable[1024];
    text_printable(printable, sizeof(printable), text);
    return *printable ? json_string_nocheck(printable) : json_null();
}

json_t *api_time(nanos wall_time)
{
    const time_t seconds = wall_time / SECOND;
    const int milliseconds = (int)(wall_time % SECOND / MILLISECOND);
    char text[32];
    strftime(text, sizeof(text), "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &(struct tm){0}));
    return milliseconds ? json_sprintf("%s.%03dZ", text, milliseconds) : json_sprintf("%sZ", text);
}

json_t *api_seconds(nanos duration)
{
    const nanos milliseconds = duration / MILLISECOND;
    return duration == NEVER ? json_null() : json_real((double)milliseconds / 1000);
}
