/* The client's end of the control socket. */
#pragma once

#include <jansson.h>
#include <string.h>

#include "base/clock.h"
#include "base/error.h"

struct connection;

struct connection *connection_open(const char *path, struct error *error);
void connection_close(struct connection *connection);

/* The result, with every page of a long list joined; or NULL and the daemon's refusal. */
json_t *connection_ask(struct connection *connection, json_t *request, struct error *error);

/* The whole of the last reply, or NULL. It is the connection's own. */
json_t *connection_reply(const struct connection *connection);

/* Sets `*message` to the next one, or to NULL once CLOCK_MONOTONIC has reached `deadline` or a
 * signal has been caught. False if the connection has failed. */
bool connection_receive(struct connection *connection, nanos deadline, json_t **message,
                        struct error *error);
