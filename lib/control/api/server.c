#include <errno.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/util.h"
#include "lib/control/api/private.h"
#include "lib/control/loop/descriptors.h"

enum { READ_SIZE = 16384 };

static size_t buffer_size(const struct buffer *buffer)
{
    return buffer->end - buffer->start;
}

static char *buffer_room(struct buffer *buffer, size_t size)
{
    if (buffer->capacity - buffer->end < size) {
        const size_t used = buffer_size(buffer), capacity = MAX(2 * (used + size), (size_t)4096);
        char *octets = memory_zeroed(capacity);
        if (used)
            memcpy(octets, buffer->octets + buffer->start, used);
        secret_free(buffer->octets, buffer->end);
        *buffer = (struct buffer){.octets = octets, .end = used, .capacity = capacity};
    }
    return buffer->octets + buffer->end;
}

static void buffer_consume(struct buffer *buffer, size_t size)
{
    explicit_bzero(buffer->octets + buffer->start, size);
    buffer->start += size;
    if (buffer->start == buffer->end)
        buffer->start = buffer->end = 0;
}

static int buffer_append(const char *text, size_t size, void *context)
{
    struct buffer *buffer = context;
    memcpy(buffer_room(buffer, size), text, size);
    buffer->end += size;
    return 0;
}

/* With its line end; or 0 if no whole request has come. */
static size_t next_line_size(const struct client *client)
{
    const size_t size = buffer_size(&client->in);
    if (!size)
        return 0;
    const char *start = client->in.octets + client->in.start, *end = memchr(start, '\n', size);
    return end ? (size_t)(end + 1 - start) : client->input_ended ? size : 0;
}

static bool is_finished(const struct client *client)
{
    return client->input_ended && !client->deferred && !client->topic &&
           !buffer_size(&client->in) && !buffer_size(&client->out);
}

/* A client is read only once it has taken its last reply, which bounds what it can cost. Asking
 * for POLLOUT also brings the loop back for a request that has already been read. */
static void update_interest(struct client *client)
{
    int events = 0;
    if (buffer_size(&client->out) || (!client->deferred && next_line_size(client)))
        events = POLLOUT;
    else if (!client->deferred && !client->input_ended)
        events = POLLIN;
    loop_watch_change(&client->watch, events);
}

static void append_message(struct buffer *buffer, const json_t *message)
{
    json_dump_callback(message, buffer_append, buffer, JSON_COMPACT | JSON_REAL_PRECISION(12));
    buffer_append("\n", 1, buffer);
}

void server_send_to_client(struct client *client, json_t *message)
{
    append_message(&client->out, message);
    json_decref(message);
    update_interest(client);
}

static void drop_client(struct client *client)
{
    if (client->deferred)
        request_orphan(client->deferred);
    loop_watch_stop(&client->watch);
    descriptors_close(client->watch.fd);
    TAILQ_REMOVE(&client->server->clients, client, link);
    client->server->client_count--;
    client->server->scarce_count -= client->scarce;
    secret_free(client->in.octets, client->in.end);
    secret_free(client->out.octets, client->out.end);
    free(client);
}

static bool receive(struct client *client)
{
    const ssize_t size = recv(client->watch.fd, buffer_room(&client->in, READ_SIZE), READ_SIZE, 0);
    client->in.end += MAX(size, 0);
    client->input_ended = size == 0;
    return size >= 0 || errno == EAGAIN || errno == EINTR;
}

static bool transmit(struct client *client)
{
    struct buffer *out = &client->out;
    if (!buffer_size(out))
        return true;
    const ssize_t sent =
        send(client->watch.fd, out->octets + out->start, buffer_size(out), MSG_NOSIGNAL);
    if (sent < 0)
        return errno == EAGAIN || errno == EINTR;
    buffer_consume(out, sent);
    if (client->events_lost && !buffer_size(out)) {
        server_send_to_client(client,
                              json_pack("{si,ss,sI}", "version", PROTOCOL_VERSION, "event",
                                        "events_lost", "count", (json_int_t)client->events_lost));
        client->events_lost = 0;
    }
    return true;
}

/* One for each turn of the loop, so that a long batch holds up no other client. */
static void take_request(struct client *client)
{
    struct buffer *in = &client->in;
    const size_t size = next_line_size(client);
    if ((size ? size : buffer_size(in)) > REQUEST_MAX) {
        char cause[64];
        snprintf(cause, sizeof(cause), "a request may have at most %d bytes", REQUEST_MAX);
        buffer_consume(in, buffer_size(in));
        client->input_ended = true;
        client->topic = NULL;
        request_refuse(client, cause);
    } else if (size) {
        request_begin(client, in->octets + in->start, size);
        buffer_consume(in, size);
        TAILQ_REMOVE(&client->server->clients, client, link);
        TAILQ_INSERT_TAIL(&client->server->clients, client, link);
    }
}

static void serve_client(void *context, int events)
{
    struct client *client = context;
    bool alive = events & POLLIN ? receive(client) : !(events & (POLLHUP | POLLERR));
    if (alive && !client->deferred && !buffer_size(&client->out))
        take_request(client);
    if (alive && transmit(client) && !is_finished(client))
        update_interest(client);
    else
        drop_client(client);
}

/* Clients that connect and never leave must not lock the operator out. A shortage of descriptors
 * costs none of those that came before it. */
static void evict_one(struct api_server *server, bool only_scarce)
{
    struct client *chosen = NULL, *client;
    TAILQ_FOREACH (client, &server->clients, link) {
        if (only_scarce && !client->scarce)
            continue;
        const bool is_idle = !client->topic && !client->deferred;
        if (!chosen || is_idle)
            chosen = client;
        if (is_idle)
            break;
    }
    if (!chosen)
        return;
    log_debug("hanging up on process %d, to make room for another client", chosen->peer.pid);
    drop_client(chosen);
}

static void take_client(void *context, int fd, bool scarce)
{
    struct api_server *server = context;
    const bool too_many_scarce = scarce && server->scarce_count == SERVER_MAX_SCARCE_CLIENTS;
    if (too_many_scarce || server->client_count == SERVER_MAX_CLIENTS)
        evict_one(server, too_many_scarce);
    struct client *client = memory_zeroed(sizeof(*client));
    *client = (struct client){
        .server = server, .watch = {.ready = serve_client, .context = client}, .scarce = scarce};
    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &client->peer, &(socklen_t){sizeof(client->peer)});
    if (!loop_watch_start(server->loop, &client->watch, fd, POLLIN)) {
        descriptors_close(fd);
        free(client);
        return;
    }
    TAILQ_INSERT_TAIL(&server->clients, client, link);
    server->client_count++;
    server->scarce_count += scarce;
}

static bool clear_path(const struct sockaddr_un *address, struct error *error)
{
    struct stat status;
    if (lstat(address->sun_path, &status) != 0)
        return true;
    if (!S_ISSOCK(status.st_mode))
        return failure(error, "%s exists, and is not a socket", address->sun_path);
    const int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    const bool stale = connect(probe, address, sizeof(*address)) != 0 && errno == ECONNREFUSED;
    close(probe);
    if (!stale)
        return failure(error, "%s is in use: is another crossband running?", address->sun_path);
    unlink(address->sun_path);
    return true;
}

bool server_listen(struct api_server *server, const char *path, struct error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof(address.sun_path), "%s", path);
    if (!clear_path(&address, error))
        return false;
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    /* Nobody can connect before listen, so the mode is in time. */
    if (fd < 0 || bind(fd, &address, sizeof(address)) != 0 || chmod(path, 0660) != 0 ||
        !listener_start(server->loop, &server->listener, fd)) {
        error_set(error, "cannot listen on %s: %s", path, strerror(errno));
        if (fd >= 0)
            close(fd);
        return false;
    }
    snprintf(server->path, sizeof(server->path), "%s", path);
    return true;
}

static void hang_up(struct api_server *server)
{
    for (struct client *client = TAILQ_FIRST(&server->clients), *next; client; client = next) {
        next = TAILQ_NEXT(client, link);
        transmit(client);
        drop_client(client);
    }
    if (*server->path)
        unlink(server->path);
    listener_stop(&server->listener);
}

struct api_server *server_create(struct loop *loop)
{
    struct api_server *server = memory_zeroed(sizeof(*server));
    server->loop = loop;
    server->listener = (struct listener){.take = take_client, .context = server};
    TAILQ_INIT(&server->clients);
    return server;
}

void server_destroy(struct api_server *server)
{
    hang_up(server);
    free(server->tables);
    free(server);
}

void server_add_commands(struct api_server *server, const struct command *commands, void *state)
{
    server->tables = memory_extend(server->tables, server->table_count, sizeof(*server->tables));
    server->tables[server->table_count++] = (struct command_table){commands, state};
}

static bool is_subscribed(const struct client *client, const char *topic)
{
    return client->topic && !strcmp(client->topic, topic);
}

bool server_has_subscribers(const struct api_server *server, const char *topic)
{
    const struct client *client;
    TAILQ_FOREACH (client, &server->clients, link)
        if (is_subscribed(client, topic))
            return true;
    return false;
}

void server_publish(struct api_server *server, const char *topic, const char *event,
                    json_t *details)
{
    json_t *message = json_pack("{si,ss}", "version", PROTOCOL_VERSION, "event", event);
    json_object_update_new(message, details);
    struct buffer line = {0}; /* encoded once, however many subscribe */
    struct client *client;
    TAILQ_FOREACH (client, &server->clients, link) {
        if (!is_subscribed(client, topic))
            continue;
        const bool was_idle = !buffer_size(&client->out);
        if (client->events_lost || buffer_size(&client->out) > SUBSCRIBER_BACKLOG) {
            client->events_lost++;
        } else {
            if (!line.octets)
                append_message(&line, message);
            buffer_append(line.octets, line.end, &client->out);
        }
        if (was_idle)
            update_interest(client);
    }
    secret_free(line.octets, line.end);
    json_decref(message);
}

void server_end_topic(struct api_server *server, const char *topic)
{
    struct client *client;
    TAILQ_FOREACH (client, &server->clients, link)
        if (is_subscribed(client, topic))
            client->topic = NULL;
}
