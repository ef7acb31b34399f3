/* What the server's files share. */
#pragma once

#include <sys/socket.h>

#include "lib/control/api/server.h"
#include "lib/control/loop/listener.h"
#include "lib/proto/ctl/protocol.h"

/* It is wiped as it is consumed. */
struct buffer {
    char *octets;
    size_t start, end, capacity;
};

struct client {
    struct api_server *server;
    struct watch watch;
    struct ucred peer;
    struct buffer in, out;
    struct request *deferred; /* nothing more is read until it has been answered */
    const char *topic;
    uint64_t events_lost;
    bool input_ended;
    bool scarce; /* it has one of the last descriptors */
    TAILQ_ENTRY(client) link;
};

struct command_table {
    const struct command *commands;
    void *state;
};

struct api_server {
    struct loop *loop;
    struct listener listener;
    char path[SOCKET_PATH_MAX];
    TAILQ_HEAD(, client) clients; /* the one that has been quiet for longest comes first */
    unsigned client_count, scarce_count;
    struct command_table *tables;
    size_t table_count;
};

/* Takes the message. */
void server_send_to_client(struct client *client, json_t *message);

/* Answers one line, now or later. */
void request_begin(struct client *client, const char *line, size_t size);
void request_refuse(struct client *client, const char *cause);
/* Its client has gone. */
void request_orphan(struct request *request);
