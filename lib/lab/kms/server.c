#include "lib/lab/kms/server.h"

#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "base/secret.h"
#include "lib/lab/kms/answer.h"
#include "lib/lab/kms/https_server.h"

enum { SLOW_SECONDS = 60 };

struct kms_server {
    struct https_server https;
    char url[32];
    pthread_mutex_t lock;
    pthread_cond_t commanded;
    struct kms_question state; /* all of a question that is not the request's own */
    struct kms_server_record record;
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

static struct https_answer respond(void *context, const struct https_question *asked)
{
    struct kms_server *server = context;
    struct kms_question question;
    take_state(server, asked->path, &question);
    question.now = time(NULL);
    question.path = asked->path;
    question.body = asked->body;
    question.body_size = asked->body_size;

    struct kms_answer answer = {.status = MHD_HTTP_METHOD_NOT_ALLOWED};
    if (question.settings.token && !https_server_has_token(asked, question.settings.token))
        answer.status = MHD_HTTP_UNAUTHORIZED;
    else if (strcmp(asked->method, MHD_HTTP_METHOD_POST) == 0)
        answer = kms_answer(&question);
    note_answer(server, &answer);
    explicit_bzero(&question, sizeof(question));
    return (struct https_answer){answer.status, "application/xml", answer.body, answer.size};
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
    server->https = (struct https_server){.answer = respond, .context = server};
    const bool started = https_server_start(&server->https, settings->tls, settings->port, error) ||
                         failure_in(error, "the KMS");
    snprintf(server->url, sizeof(server->url), "https://127.0.0.1:%u", server->https.port);
    pthread_mutex_unlock(&server->lock);
    if (started)
        return server;
    kms_server_stop(server);
    return NULL;
}

void kms_server_stop(struct kms_server *server)
{
    if (!server)
        return;
    kms_server_misbehave(server, KMS_FAULT_NONE);
    https_server_stop(&server->https);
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
