#include "lib/lab/kms/https_server.h"

#include <arpa/inet.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/secret.h"
#include "keys/kms/request.h"

enum { IDLE_SECONDS = 90, CONNECTION_LIMIT = 64 };

struct upload {
    char *body;
    size_t size;
};

const char *https_server_header(const struct https_question *question, const char *name)
{
    return MHD_lookup_connection_value(question->connection, MHD_HEADER_KIND, name);
}

bool https_server_has_token(const struct https_question *question, const char *token)
{
    static const char scheme[] = "Bearer ";
    const char *given = https_server_header(question, "Authorization");
    return given && strncmp(given, scheme, strlen(scheme)) == 0 &&
           strcmp(given + strlen(scheme), token) == 0;
}

static enum MHD_Result respond(const struct https_server *server,
                               const struct https_question *question)
{
    const struct https_answer answer = server->answer(server->context, question);
    struct MHD_Response *response = MHD_create_response_from_buffer_with_free_callback(
        answer.size, answer.body, secret_release);
    if (!response) {
        secret_release(answer.body);
        return MHD_NO;
    }
    if (answer.size)
        MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, answer.type);
    const enum MHD_Result queued =
        MHD_queue_response(question->connection, answer.status, response);
    MHD_destroy_response(response);
    return queued;
}

/* Called once for the headers, once for each part of the body, and once more at its end. */
static enum MHD_Result on_request(void *server, struct MHD_Connection *connection, const char *path,
                                  const char *method, const char *version, const char *part,
                                  size_t *part_size, void **context)
{
    struct upload *upload = *context;
    if (!upload) {
        *context = calloc(1, sizeof(*upload));
        return *context ? MHD_YES : MHD_NO;
    }
    if (*part_size == 0)
        return respond(
            server, &(struct https_question){connection, method, path, upload->body, upload->size});

    const size_t size = upload->size + *part_size;
    char *body = size <= KMS_REQUEST_MAX ? realloc(upload->body, size) : NULL;
    if (!body)
        return MHD_NO;
    memcpy(body + upload->size, part, *part_size);
    *upload = (struct upload){body, size};
    *part_size = 0;
    return MHD_YES;
}

static void on_completed(void *server, struct MHD_Connection *connection, void **context,
                         enum MHD_RequestTerminationCode reason)
{
    struct upload *upload = *context;
    if (upload)
        free(upload->body);
    free(upload);
    *context = NULL;
}

static size_t leave_encoded(void *unused, struct MHD_Connection *connection, char *text)
{
    return strlen(text);
}

bool https_server_start(struct https_server *server, const struct lab_certificate *tls,
                        uint16_t port, struct error *error)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_SOCK_ADDR, 0, &address},
        {MHD_OPTION_HTTPS_MEM_CERT, 0, (void *)tls->certificate_pem},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, (void *)tls->private_pem},
        {MHD_OPTION_CONNECTION_LIMIT, CONNECTION_LIMIT, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, NULL},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)on_completed, NULL},
        {MHD_OPTION_UNESCAPE_CALLBACK, (intptr_t)leave_encoded, NULL},
        {MHD_OPTION_END, 0, NULL},
    };
    server->daemon = MHD_start_daemon(
        MHD_USE_TLS | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_THREAD_PER_CONNECTION | MHD_USE_ITC,
        port, NULL, NULL, on_request, server, MHD_OPTION_ARRAY, options, MHD_OPTION_END);
    if (!server->daemon)
        return failure(error, "cannot listen on 127.0.0.1:%u: %s", port, strerror(errno));
    server->port = MHD_get_daemon_info(server->daemon, MHD_DAEMON_INFO_BIND_PORT)->port;
    return true;
}

void https_server_stop(struct https_server *server)
{
    if (server->daemon)
        MHD_stop_daemon(server->daemon);
    server->daemon = NULL;
}
