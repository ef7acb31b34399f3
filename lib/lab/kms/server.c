#include "lib/lab/kms/server.h"

#include <arpa/inet.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include <microhttpd.h>

#include "base/secret.h"
#include "keys/kms/request.h"
#include "lib/lab/kms/answer.h"

enum { SLOW_SECONDS = 60, IDLE_SECONDS = 90, CONNECTION_LIMIT = 64 };

struct kms_server {
    struct MHD_Daemon *daemon;
    char url[32];
    pthread_mutex_t lock;
    pthread_cond_t commanded;
    struct kms_question state; /* all of a question that is not the request's own */
    struct kms_server_record record;
};

struct upload {
    char *body;
    size_t size;
};

static const char *const fault_names[KMS_FAULT_COUNT] = {
    [KMS_FAULT_NONE] = "none",
    [KMS_FAULT_SLOW] = "slow",
    [KMS_FAULT_HTTP_ERROR] = "http-error",
    [KMS_FAULT_KMS_ERROR] = "kms-error",
    [KMS_FAULT_BAD_XML] = "bad-xml",
    [KMS_FAULT_DTD] = "dtd",
    [KMS_FAULT_OVERSIZED] = "oversized",
    [KMS_FAULT_WRONG_SIGNER] = "wrong-signer",
    [KMS_FAULT_UNSIGNED] = "unsigned",
    [KMS_FAULT_STALE] = "stale",
    [KMS_FAULT_OTHER_KMS] = "other-kms",
    [KMS_FAULT_WRONG_KEYS] = "wrong-keys",
    [KMS_FAULT_REVOKED] = "revoked",
};

const char *kms_fault_name(enum kms_fault fault)
{
    return fault_names[fault];
}

enum kms_fault kms_fault_named(const char *name)
{
    enum kms_fault fault = KMS_FAULT_NONE;
    while (fault < KMS_FAULT_COUNT && strcmp(fault_names[fault], name) != 0)
        fault++;
    return fault;
}

static void take_state(struct kms_server *server, const char *path, struct kms_question *question)
{
    const struct timespec deadline = {.tv_sec = time(NULL) + SLOW_SECONDS};
    pthread_mutex_lock(&server->lock);
    server->record.requests++;
    snprintf(server->record.last_path, sizeof(server->record.last_path), "%s",
             path + (strncmp(path, KMS_PATH, strlen(KMS_PATH)) == 0 ? strlen(KMS_PATH) : 0));
    *question = server->state;
    for (int waited = 0; server->state.fault == KMS_FAULT_SLOW && waited != ETIMEDOUT;)
        waited = pthread_cond_timedwait(&server->commanded, &server->lock, &deadline);
    pthread_mutex_unlock(&server->lock);
}

static void move_key(struct kms_shared_key *to, struct kms_shared_key *from)
{
    if (from->present)
        *to = *from;
    explicit_bzero(from, sizeof(*from));
}

static void note_answer(struct kms_server *server, const struct kms_answer *answer)
{
    struct kms_question *state = &server->state;
    pthread_mutex_lock(&server->lock);
    server->record.redirects += answer->took_redirect;
    if (answer->gave_new_keys) {
        move_key(&state->settings.protection.transport, &state->new_transport);
        move_key(&state->settings.protection.integrity, &state->new_integrity);
    }
    pthread_mutex_unlock(&server->lock);
}

static bool is_authorised(struct MHD_Connection *connection, const char *token)
{
    static const char scheme[] = "Bearer ";
    const char *given = MHD_lookup_connection_value(connection, MHD_HEADER_KIND, "Authorization");
    return !token || (given && strncmp(given, scheme, strlen(scheme)) == 0 &&
                      strcmp(given + strlen(scheme), token) == 0);
}

static enum MHD_Result respond(struct kms_server *server, struct MHD_Connection *connection,
                               const char *path, const char *method, const struct upload *upload)
{
    struct kms_question question;
    take_state(server, path, &question);
    question.now = time(NULL);
    question.path = path;
    question.body = upload->body;
    question.body_size = upload->size;

    struct kms_answer answer = {.status = MHD_HTTP_METHOD_NOT_ALLOWED};
    if (!is_authorised(connection, question.settings.token))
        answer.status = MHD_HTTP_UNAUTHORIZED;
    else if (strcmp(method, MHD_HTTP_METHOD_POST) == 0)
        answer = kms_answer(&question);
    note_answer(server, &answer);
    explicit_bzero(&question, sizeof(question));

    struct MHD_Response *response = MHD_create_response_from_buffer_with_free_callback(
        answer.size, answer.body, secret_release);
    if (!response) {
        secret_release(answer.body);
        return MHD_NO;
    }
    if (answer.size)
        MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE, "application/xml");
    const enum MHD_Result queued = MHD_queue_response(connection, answer.status, response);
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
        return respond(server, connection, path, method, upload);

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

/* A user's URI may have slashes of its own, so the path is split before it is decoded. */
static size_t leave_encoded(void *unused, struct MHD_Connection *connection, char *text)
{
    return strlen(text);
}

static struct MHD_Daemon *listen_on_loopback(struct kms_server *server,
                                             const struct kms_server_settings *settings)
{
    struct sockaddr_in address = {.sin_family = AF_INET,
                                  .sin_port = htons(settings->port),
                                  .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    struct MHD_OptionItem options[] = {
        {MHD_OPTION_SOCK_ADDR, 0, &address},
        {MHD_OPTION_HTTPS_MEM_CERT, 0, (void *)settings->tls->certificate_pem},
        {MHD_OPTION_HTTPS_MEM_KEY, 0, (void *)settings->tls->private_pem},
        {MHD_OPTION_CONNECTION_LIMIT, CONNECTION_LIMIT, NULL},
        {MHD_OPTION_CONNECTION_TIMEOUT, IDLE_SECONDS, NULL},
        {MHD_OPTION_NOTIFY_COMPLETED, (intptr_t)on_completed, NULL},
        {MHD_OPTION_UNESCAPE_CALLBACK, (intptr_t)leave_encoded, NULL},
        {MHD_OPTION_END, 0, NULL},
    };
    return MHD_start_daemon(
        MHD_USE_TLS | MHD_USE_POLL_INTERNAL_THREAD | MHD_USE_THREAD_PER_CONNECTION, settings->port,
        NULL, NULL, on_request, server, MHD_OPTION_ARRAY, options, MHD_OPTION_END);
}

struct kms_server *kms_server_start(const struct kms_server_settings *settings, struct error *error)
{
    struct kms_server *server = calloc(1, sizeof(*server));
    if (!server) {
        error_set(error, "out of memory");
        return NULL;
    }
    server->state = (struct kms_question){.settings = *settings, .server_url = server->url};
    pthread_mutex_init(&server->lock, NULL);
    pthread_cond_init(&server->commanded, NULL);

    pthread_mutex_lock(&server->lock);
    server->daemon = listen_on_loopback(server, settings);
    if (server->daemon)
        snprintf(server->url, sizeof(server->url), "https://127.0.0.1:%u",
                 MHD_get_daemon_info(server->daemon, MHD_DAEMON_INFO_BIND_PORT)->port);
    else
        error_set(error, "the KMS cannot listen on 127.0.0.1:%u: %s", settings->port,
                  strerror(errno));
    pthread_mutex_unlock(&server->lock);
    if (server->daemon)
        return server;
    kms_server_stop(server);
    return NULL;
}

void kms_server_stop(struct kms_server *server)
{
    if (!server)
        return;
    kms_server_misbehave(server, KMS_FAULT_NONE);
    if (server->daemon)
        MHD_stop_daemon(server->daemon);
    pthread_cond_destroy(&server->commanded);
    pthread_mutex_destroy(&server->lock);
    secret_free(server, sizeof(*server));
}

const char *kms_server_url(const struct kms_server *server)
{
    return server->url;
}

void kms_server_misbehave(struct kms_server *server, enum kms_fault fault)
{
    pthread_mutex_lock(&server->lock);
    server->state.fault = fault;
    pthread_cond_broadcast(&server->commanded);
    pthread_mutex_unlock(&server->lock);
}

void kms_server_replace_keys(struct kms_server *server, const struct kms_shared_key *transport,
                             const struct kms_shared_key *integrity)
{
    pthread_mutex_lock(&server->lock);
    if (transport)
        server->state.new_transport = *transport;
    if (integrity)
        server->state.new_integrity = *integrity;
    pthread_mutex_unlock(&server->lock);
}

void kms_server_record(struct kms_server *server, struct kms_server_record *record)
{
    pthread_mutex_lock(&server->lock);
    *record = server->record;
    pthread_mutex_unlock(&server->lock);
}
