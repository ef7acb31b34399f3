/* crossbandctl's commands. */
#pragma once

#include "lib/proto/ctl/connection.h"

struct verb;

struct invocation {
    const struct verb *verb;
    struct connection *connection;
    json_t *request;
    bool json;
};

struct verb {
    const char *name; /* "group add": the socket's command too, unless `run` sends others */
    /* Also the grammar. Each word sets the request's member of that name, in lower case:
     *   WORD  [WORD]  [--flag]  [--option=VALUE]
     * and SETTING=VALUE... sets "settings". Values go as strings; that of [--option=N] must be a
     * number. */
    const char *usage;
    const char *summary;
    const char *details; /* optional: more help */
    const char *columns; /* optional: the members to show of a list's rows, apart by spaces */
    /* Optional. Otherwise the request is sent, and its result printed. */
    bool (*run)(const struct invocation *invocation, struct error *error);
};

extern const struct verb verbs[]; /* ends with {0} */

/* Prints a result as JSON or for people, as was asked. */
void verb_print_result(const struct invocation *invocation, json_t *result);
