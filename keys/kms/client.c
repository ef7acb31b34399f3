#include "keys/kms/client.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "base/secret.h"
#include "base/util.h"
#include "keys/kms/request.h"

enum { BASE_URL_MAX = 1024, HTTP_NOT_FOUND = 404, HTTP_NOT_IMPLEMENTED = 501 };

/* What can change while the client lives. */
struct kms_session {
    struct kms_trust trust;
    char token[HTTPS_TOKEN_MAX];
    bool has_cache;
    uint64_t cache_number;
};

struct kms_client {
    struct kms_client_settings settings;
    char base_url[BASE_URL_MAX + sizeof(KMS_PATH)];
    struct key_ring *ring;
    atomic_bool stop;
    pthread_mutex_t lock; /* of the session; never held during a request */
    struct kms_session session;
};

/* One request and its response. */
struct kms_exchange {
    const char *operation;
    const char *subject; /* the path's next segment, or NULL */
    const char *detail;  /* and the one after it */
    const xmlNode *redirect;
    enum kms_message expected;
    int64_t now;
    long status;
    struct kms_request request;
    struct kms_response response;
};

const char *kms_result_name(enum kms_result result)
{
    static const char *const names[KMS_RESULT_COUNT] = {
        [KMS_OK] = "ok",
        [KMS_UNREACHABLE] = "unreachable",
        [KMS_TIMED_OUT] = "timed_out",
        [KMS_UNTRUSTED_TLS] = "untrusted_tls",
        [KMS_REFUSED] = "refused",
        [KMS_OVERSIZED] = "oversized",
        [KMS_BAD_XML] = "bad_xml",
        [KMS_BAD_SIGNATURE] = "bad_signature",
        [KMS_WRONG_ANSWER] = "wrong_answer",
        [KMS_BAD_KEYS] = "bad_keys",
    };
    return names[result];
}

static bool address(const struct kms_client *client, struct kms_exchange *exchange,
                    struct error *error)
{
    struct kms_request *request = &exchange->request;
    char subject[3 * IDENTITY_URI_MAX + 1] = "";
    if (exchange->subject) {
        if (!identity_check_uri(exchange->subject, error))
            return false;
        subject[0] = '/';
        https_escape(exchange->subject, subject + 1);
    }
    snprintf(request->url, sizeof(request->url), "%s/%s%s%s%s", client->base_url,
             exchange->operation, subject, exchange->detail ? "/" : "",
             exchange->detail ? exchange->detail : "");
    snprintf(request->user_uri, sizeof(request->user_uri), "%s", client->settings.user_uri);
    snprintf(request->kms_uri, sizeof(request->kms_uri), "%s", client->settings.kms_uri);
    request->time = exchange->now;
    return true;
}

static enum kms_result post(struct kms_client *client, const struct kms_session *session,
                            struct kms_exchange *exchange, struct error *error)
{
    const struct kms_protection *protection = &session->trust.protection;
    char *body = NULL;
    if (kms_protection_signs(protection) || exchange->redirect) {
        body = kms_request_write(&exchange->request, protection, exchange->redirect, error);
        if (!body)
            return KMS_BAD_KEYS;
    }
    const struct https_request request = {
        .url = exchange->request.url,
        .token = session->token,
        .body = body ? body : "",
        .content_type = body ? "application/xml" : NULL,
        .limit = KMS_RESPONSE_MAX,
        .stop = &client->stop,
    };
    struct https_reply reply;
    enum kms_result result = https_exchange(&client->settings.https, &request, &reply, error);
    exchange->status = reply.status;
    struct error reason;
    if (result == KMS_OK && (reply.size || !exchange->redirect))
        result =
            kms_response_read(reply.body, reply.size, &session->trust, &exchange->response, error);
    else if (result == KMS_REFUSED &&
             kms_response_read(reply.body, reply.size, &session->trust, &exchange->response,
                               &reason) == KMS_REFUSED)
        error_set(error, "HTTP status %ld: %s", reply.status, reason.text);
    secret_release(reply.body);
    secret_release(body);
    return result;
}

/* Whoever could replay a signed response could bring back a replaced certificate or transport key.
 * A proxy may rewrite the URL, so it is the time and the kind of message that are compared. */
static bool check_answer(const struct kms_client *client, const struct kms_exchange *exchange,
                         bool is_signed, struct error *error)
{
    const struct kms_response *response = &exchange->response;
    const struct kms_keys *keys = &response->keys;
    const char *ours = client->settings.kms_uri;
    if (response->message != exchange->expected)
        return failure(error, "the response does not answer the request");
    const int64_t skew = labs(response->time - exchange->now);
    if (is_signed && skew > client->settings.max_skew)
        return failure(error, "the response's time is %" PRId64 " s from ours", skew);
    if (strcmp(response->kms_uri, ours) != 0)
        return failure(error, "the response is from KMS %s", response->kms_uri);
    if (response->message == KMS_INIT && !keys->certificate_count)
        return failure(error, "the response has no certificate");
    for (size_t i = 0; response->message == KMS_INIT && i < keys->certificate_count; i++)
        if (strcmp(keys->certificates[i].kms_uri, ours) != 0)
            return failure(error, "the certificate is that of %s", keys->certificates[i].kms_uri);
    for (size_t i = 0; i < keys->set_count; i++)
        if (strcmp(keys->sets[i].kms_uri, ours) != 0)
            return failure(error, "a key set is from KMS %s", keys->sets[i].kms_uri);
    return true;
}

/* The KMS goes on with its new shared keys whether or not we like the rest of its response. */
static enum kms_result adopt(struct kms_client *client, const struct kms_exchange *exchange,
                             struct error *error)
{
    const struct kms_response *response = &exchange->response;
    struct kms_session *session = &client->session;
    const bool added = key_ring_add(client->ring, &response->keys, error);
    pthread_mutex_lock(&client->lock);
    if (response->new_transport.present)
        session->trust.protection.transport = response->new_transport;
    if (response->new_integrity.present)
        session->trust.protection.integrity = response->new_integrity;
    if (added && response->has_cache_number && !exchange->subject) {
        session->has_cache = true;
        session->cache_number = response->cache_number;
    }
    pthread_mutex_unlock(&client->lock);
    return added ? KMS_OK : KMS_BAD_KEYS;
}

static enum kms_result blame(const struct kms_client *client, const char *operation,
                             enum kms_result result, struct error *error)
{
    if (result != KMS_OK)
        error_prefix(error, "KMS %s: %s", client->settings.kms_uri, operation);
    return result;
}

static enum kms_result run(struct kms_client *client, struct kms_exchange *exchange,
                           struct error *error)
{
    pthread_mutex_lock(&client->lock);
    struct kms_session session = client->session;
    pthread_mutex_unlock(&client->lock);
    const bool is_signed = kms_protection_signs(&session.trust.protection);

    enum kms_result result =
        address(client, exchange, error) ? post(client, &session, exchange, error) : KMS_REFUSED;
    if (result == KMS_OK && !exchange->redirect)
        result = check_answer(client, exchange, is_signed, error) ? adopt(client, exchange, error)
                                                                  : KMS_WRONG_ANSWER;
    kms_response_clear(&exchange->response);
    explicit_bzero(&session, sizeof(session));
    return blame(client, exchange->operation, result, error);
}

enum kms_result kms_client_init(struct kms_client *client, int64_t now, struct error *error)
{
    struct kms_exchange exchange = {.operation = "init", .expected = KMS_INIT, .now = now};
    return run(client, &exchange, error);
}

enum kms_result kms_client_provision(struct kms_client *client, const char *user_uri,
                                     int64_t for_time, int64_t now, struct error *error)
{
    char ntp[17];
    snprintf(ntp, sizeof(ntp), "%08" PRIX32 "00000000", mikey_time_to_ntp(for_time));
    struct kms_exchange exchange = {"keyprov", user_uri, ntp, .expected = KMS_KEY_PROV, .now = now};
    const enum kms_result result = run(client, &exchange, error);
    if (result != KMS_OK)
        return result;

    struct kms_certificate certificate;
    const bool keyed =
        key_ring_certificate(client->ring, client->settings.kms_uri, for_time, &certificate,
                             error) &&
        key_ring_find_set(client->ring, &certificate, user_uri,
                          identity_period_number(&certificate, for_time), NULL, error);
    return blame(client, exchange.operation, keyed ? KMS_OK : KMS_WRONG_ANSWER, error);
}

enum kms_result kms_client_fetch_cache(struct kms_client *client, int64_t now, struct error *error)
{
    char number[24];
    struct kms_exchange exchange = {
        .operation = "certcache", .expected = KMS_CERT_CACHE, .now = now};
    pthread_mutex_lock(&client->lock);
    snprintf(number, sizeof(number), "%" PRIu64, client->session.cache_number);
    exchange.detail = client->session.has_cache ? number : NULL;
    pthread_mutex_unlock(&client->lock);

    /* A KMS that knows no other need not offer a cache. */
    const enum kms_result result = run(client, &exchange, error);
    const bool absent =
        exchange.status == HTTP_NOT_FOUND || exchange.status == HTTP_NOT_IMPLEMENTED;
    return absent ? KMS_OK : result;
}

enum kms_result kms_client_fetch_certificate(struct kms_client *client, const char *kms_uri,
                                             int64_t now, struct error *error)
{
    struct kms_exchange exchange = {"cert", kms_uri, .expected = KMS_CERT_CACHE, .now = now};
    const enum kms_result result = run(client, &exchange, error);
    struct kms_certificate certificate;
    if (result != KMS_OK || key_ring_certificate(client->ring, kms_uri, now, &certificate, error))
        return result;
    return blame(client, exchange.operation, KMS_WRONG_ANSWER, error);
}

enum kms_result kms_client_report(struct kms_client *client, const char *user_uri,
                                  const xmlNode *redirect, int64_t now, struct error *error)
{
    struct kms_exchange exchange = {"redirect", user_uri, .redirect = redirect, .now = now};
    return run(client, &exchange, error);
}

/* The outcome of several requests: the first failure. */
struct round {
    enum kms_result result;
    struct error *error;
    bool abandoned;
};

/* One user's refusal must not cost the others their keys, but a dead KMS is asked only once. */
static void note(struct round *round, enum kms_result result, const struct error *error)
{
    if (round->result == KMS_OK && result != KMS_OK) {
        round->result = result;
        *round->error = *error;
    }
    round->abandoned = result == KMS_UNREACHABLE || result == KMS_TIMED_OUT;
}

static void provision_all(struct kms_client *client, int64_t for_time, int64_t now,
                          struct round *round)
{
    const struct kms_client_settings *settings = &client->settings;
    struct error error;
    for (size_t i = 0; i <= settings->other_user_count && !round->abandoned; i++) {
        const char *user = i ? settings->other_users[i - 1] : settings->user_uri;
        note(round, kms_client_provision(client, user, for_time, now, &error), &error);
    }
}

enum kms_result kms_client_refresh(struct kms_client *client, int64_t now, int64_t *next,
                                   struct error *error)
{
    const struct kms_client_settings *settings = &client->settings;
    struct round round = {kms_client_init(client, now, error), error, false};
    struct kms_certificate certificate;
    if (round.result != KMS_OK)
        return round.result;
    if (!key_ring_certificate(client->ring, settings->kms_uri, now, &certificate, error))
        return blame(client, "init", KMS_BAD_KEYS, error);

    const int64_t change =
        identity_period_start(&certificate, identity_period_number(&certificate, now) + 1);
    const int64_t ahead = change - MIN(settings->lead, (int64_t)certificate.key_period / 2);
    *next = MIN(now + settings->refresh, now < ahead ? ahead : change);
    provision_all(client, now, now, &round);
    if (now >= ahead)
        provision_all(client, change, now, &round);
    struct error cache_error;
    if (!round.abandoned)
        note(&round, kms_client_fetch_cache(client, now, &cache_error), &cache_error);
    return round.result;
}

static bool supply(void *context, const struct kms_certificate *certificate, const char *user_uri,
                   int64_t for_time, struct kms_key_set *set, struct error *error)
{
    struct kms_client *client = context;
    return kms_client_provision(client, user_uri, for_time, time(NULL), error) == KMS_OK &&
           key_ring_find_set(client->ring, certificate, user_uri,
                             identity_period_number(certificate, for_time), set, error);
}

static bool set_base_url(struct kms_client *client, const char *url, struct error *error)
{
    size_t length = url ? strlen(url) : 0;
    if (!length || length >= BASE_URL_MAX || strncasecmp(url, "https://", 8) != 0)
        return failure(error, "a KMS's URL starts with https:// and has under %d bytes",
                       BASE_URL_MAX);
    while (url[length - 1] == '/')
        length--;
    snprintf(client->base_url, sizeof(client->base_url), "%.*s%s", (int)length, url,
             strstr(url, KMS_PATH) ? "" : KMS_PATH);
    return true;
}

struct kms_client *kms_client_new(const struct kms_client_settings *settings, struct key_ring *ring,
                                  struct error *error)
{
    struct kms_client *client = calloc(1, sizeof(*client));
    if (!client) {
        error_set(error, "out of memory");
        return NULL;
    }
    client->settings = *settings;
    client->settings.refresh = settings->refresh ? settings->refresh : KMS_DEFAULT_REFRESH;
    client->settings.lead = settings->lead ? settings->lead : KMS_DEFAULT_LEAD;
    client->settings.max_skew = settings->max_skew ? settings->max_skew : KMS_DEFAULT_MAX_SKEW;
    client->session.trust = settings->trust;
    explicit_bzero(&client->settings.trust, sizeof(client->settings.trust));
    client->ring = ring;
    pthread_mutex_init(&client->lock, NULL);
    if (set_base_url(client, settings->url, error) &&
        identity_check_uri(settings->kms_uri, error) &&
        identity_check_uri(settings->user_uri, error) &&
        kms_client_set_token(client, settings->token ? settings->token : "", error) &&
        (!settings->on_demand ||
         key_ring_set_source(ring, settings->kms_uri, supply, client, error)))
        return client;
    client->settings.on_demand = false;
    kms_client_free(client);
    return NULL;
}

void kms_client_free(struct kms_client *client)
{
    if (!client)
        return;
    struct error ignored;
    if (client->settings.on_demand)
        key_ring_set_source(client->ring, client->settings.kms_uri, NULL, NULL, &ignored);
    pthread_mutex_destroy(&client->lock);
    secret_free(client, sizeof(*client));
}

void kms_client_stop(struct kms_client *client)
{
    atomic_store(&client->stop, true);
}

bool kms_client_set_token(struct kms_client *client, const char *token, struct error *error)
{
    if (strlen(token) >= HTTPS_TOKEN_MAX)
        return failure(error, "the access token is longer than %d bytes", HTTPS_TOKEN_MAX - 1);
    pthread_mutex_lock(&client->lock);
    explicit_bzero(client->session.token, sizeof(client->session.token));
    memcpy(client->session.token, token, strlen(token) + 1);
    pthread_mutex_unlock(&client->lock);
    return true;
}

void kms_client_protection(struct kms_client *client, struct kms_protection *protection)
{
    pthread_mutex_lock(&client->lock);
    *protection = client->session.trust.protection;
    pthread_mutex_unlock(&client->lock);
}
