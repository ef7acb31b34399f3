/* The control socket: one JSON object a line, each way. See docs/control.md. */
#pragma once

#include "lib/control/api/request.h"
#include "lib/control/loop/loop.h"

#define TOPIC_EVENTS "events"

enum { SERVER_MAX_CLIENTS = 128, SERVER_MAX_SCARCE_CLIENTS = 4, SUBSCRIBER_BACKLOG = 1 << 20 };

struct api_server;

struct api_server *server_create(struct loop *loop);
/* Every deferred request must have been finished. */
void server_destroy(struct api_server *server);

/* With mode 0660. It replaces a socket that nobody listens on, and no other file. */
bool server_listen(struct api_server *server, const char *path, struct error *error);

/* `commands` ends with {0}. Their handlers get `state`. */
void server_add_commands(struct api_server *server, const struct command *commands, void *state);

bool server_has_subscribers(const struct api_server *server, const char *topic);
/* Takes `details`, an object, and sends it with "event" set. A subscriber that has fallen behind
 * loses it, and is later told how many it lost. */
void server_publish(struct api_server *server, const char *topic, const char *event,
                    json_t *details);
/* Unsubscribes every client. */
void server_end_topic(struct api_server *server, const char *topic);

/* Logs and publishes a change that did not come through the socket. `result` is not taken, and is
 * NULL for a refusal. */
void server_audit(struct api_server *server, const char *who, const char *what,
                  const json_t *result, const struct error *error);
