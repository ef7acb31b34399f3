#include "lib/proto/ctl/connection.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/util.h"
#include "lib/proto/ctl/protocol.h"

enum { READ_SIZE = 65536, REPLY_SECONDS = 60 };

struct connection {
    const char *path;
    int fd;
    char *received;
    size_t size;
    json_t *reply;
};

static const char *advice(int number)
{
    if (number == EACCES)
        return "; only its owner and group may use it";
    return number == ENOENT || number == ECONNREFUSED
               ? "; is crossband running, and is this its [node] socket?"
               : "";
}

struct connection *connection_open(const char *path, struct error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if ((size_t)snprintf(address.sun_path, sizeof(address.sun_path), "%s", path) >=
        SOCKET_PATH_MAX) {
        error_set(error, "%s: a socket's path may have at most %d bytes", path,
                  SOCKET_PATH_MAX - 1);
        return NULL;
    }
    struct connection *connection = memory_zeroed(sizeof(*connection));
    connection->path = path;
    connection->fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    const struct timeval patience = {.tv_sec = REPLY_SECONDS};
    setsockopt(connection->fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
    if (connect(connection->fd, &address, sizeof(address)) == 0)
        return connection;
    error_set(error, "%s: %s%s", path, strerror(errno), advice(errno));
    connection_close(connection);
    return NULL;
}

void connection_close(struct connection *connection)
{
    if (!connection)
        return;
    close(connection->fd);
    free(connection->received);
    json_decref(connection->reply);
    free(connection);
}

static bool wait_readable(int fd, nanos deadline)
{
    const nanos left = deadline - clock_read(CLOCK_MONOTONIC);
    const struct timespec timeout = {.tv_sec = left / SECOND, .tv_nsec = left % SECOND};
    return left > 0 && ppoll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, &timeout, NULL) > 0;
}

bool connection_receive(struct connection *connection, nanos deadline, json_t **message,
                        struct error *error)
{
    *message = NULL;
    char *end;
    while (!connection->size || !(end = memchr(connection->received, '\n', connection->size))) {
        if (!wait_readable(connection->fd, deadline))
            return true;
        connection->received =
            memory_checked(realloc(connection->received, connection->size + READ_SIZE));
        const ssize_t size =
            recv(connection->fd, connection->received + connection->size, READ_SIZE, 0);
        if (size <= 0)
            return failure(error, "%s: the daemon hung up", connection->path);
        connection->size += size;
    }
    const size_t size = end + 1 - connection->received;
    *message = json_loadb(connection->received, size, 0, NULL);
    connection->size -= size;
    memmove(connection->received, end + 1, connection->size);
    return *message || failure(error, "%s: the answer is not JSON", connection->path);
}

static bool send_request(struct connection *connection, json_t *request, struct error *error)
{
    json_object_set_new(request, "version", json_integer(PROTOCOL_VERSION));
    char *line = memory_checked(json_dumps(request, JSON_COMPACT));
    const size_t size = strlen(line) + 1;
    line[size - 1] = '\n';
    const bool sent = size > REQUEST_MAX
                          ? failure(error, "a request may have at most %d bytes", REQUEST_MAX)
                          : send(connection->fd, line, size, MSG_NOSIGNAL) == (ssize_t)size ||
                                failure(error, "%s: %s", connection->path, strerror(errno));
    secret_free(line, size);
    return sent;
}

static json_t *ask_once(struct connection *connection, json_t *request, struct error *error)
{
    json_t *reply;
    if (!send_request(connection, request, error) ||
        !connection_receive(connection, clock_read(CLOCK_MONOTONIC) + REPLY_SECONDS * SECOND,
                            &reply, error))
        return NULL;
    json_t *result = json_incref(json_object_get(reply, "result"));
    const char *cause = json_string_value(json_object_get(reply, "error"));
    if (cause)
        error_set(error, "%s", cause);
    else if (!result)
        error_set(error, "%s: no answer within %d s", connection->path, REPLY_SECONDS);
    json_decref(connection->reply);
    connection->reply = reply;
    return result;
}

json_t *connection_reply(const struct connection *connection)
{
    return connection->reply;
}

json_t *connection_ask(struct connection *connection, json_t *request, struct error *error)
{
    json_t *result = ask_once(connection, request, error);
    for (json_t *next; (next = json_object_get(result, "next"));) {
        json_object_set(request, "from", next);
        json_object_del(result, "next");
        json_t *page = ask_once(connection, request, error);
        json_object_del(request, "from");
        if (!page) {
            json_decref(result);
            return NULL;
        }
        const char *name;
        json_t *value;
        json_object_foreach (page, name, value)
            if (json_array_extend(json_object_get(result, name), value) != 0)
                json_object_set(result, name, value);
        json_decref(page);
    }
    return result;
}
