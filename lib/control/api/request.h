/* A command of the control socket, and one request for it. */
#pragma once

#include <jansson.h>

#include "base/clock.h"
#include "base/error.h"

enum { COMMAND_MAX_ARGUMENTS = 12 };

struct request;

/* A whole number may also come as a string, in decimal or after 0x. */
enum argument_type {
    ARGUMENT_TEXT,
    ARGUMENT_NUMBER,
    ARGUMENT_FLAG,
    ARGUMENT_OBJECT,
    ARGUMENT_LIST
};

struct argument {
    const char *name;
    enum argument_type type;
    bool required;
    bool unlogged; /* kept out of the audit line, as objects and lists always are */
};

struct command {
    const char *name; /* "group add" */
    /* Returns the result, an object; or NULL and the error; or request_defer(). The arguments have
     * been checked against those below. It must not take long: see loop/work.h. */
    json_t *(*handle)(void *state, struct request *request, struct error *error);
    bool audited; /* it changes something, so it leaves an audit line, with its result */
    struct argument arguments[COMMAND_MAX_ARGUMENTS];
};

/* NULL, the fallback or false if the argument was left out. They last as long as the request. */
const char *request_text(const struct request *request, const char *name);
uint64_t request_number(const struct request *request, const char *name, uint64_t fallback);
bool request_flag(const struct request *request, const char *name);
json_t *request_value(const struct request *request, const char *name);

/* For a handler to return. Later, but not before it has returned, it must call request_finish,
 * even if the client has gone. That takes `result`, or with NULL sends the error. */
json_t *request_defer(struct request *request);
void request_finish(struct request *request, json_t *result, const struct error *error);

/* Takes an object, whose members join "error" if the request is refused. */
void request_explain(struct request *request, json_t *details);

/* From now on the client gets what is published under `topic`, which must outlive it. */
void request_subscribe(struct request *request, const char *topic);

/* For a handler to return. */
#define refusal(error, ...) (error_set(error, __VA_ARGS__), (json_t *)NULL)

/* A string for any octets, with what is not printable UTF-8 escaped. Null if it is empty. */
json_t *api_printable(const char *text);
/* In RFC 3339, with milliseconds if there are any. */
json_t *api_time(nanos wall_time);
/* In seconds, to the millisecond. Null for NEVER. */
json_t *api_seconds(nanos duration);
