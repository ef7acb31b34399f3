#include <errno.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/secret.h"
#include "lib/control/config/spelling.h"
#include "lib/control/daemon/stored_state.h"
#include "lib/control/keys/kms/private.h"

/* Either kind of job may wait for a KMS, for a key set that the ring lacks. */
enum { URGENT_THREADS = 4, BULK_THREADS = 2 };

struct kms_service *kms_service_of(struct daemon *daemon)
{
    return daemon_state(daemon, &kms_service);
}

struct key_ring *kms_service_ring(const struct kms_service *keys)
{
    return keys->ring;
}

struct work_queue *kms_service_urgent_work(const struct kms_service *keys)
{
    return keys->urgent;
}

struct work_queue *kms_service_bulk_work(const struct kms_service *keys)
{
    return keys->bulk;
}

uint64_t kms_service_generation(const struct kms_service *keys)
{
    return keys->generation;
}

static const struct kms_peer *peer_of(const struct kms_service *keys, const char *user_uri)
{
    const struct kms_peer *own = NULL;
    for (const struct kms_peer *peer = keys->peers; peer < keys->peers + keys->peer_count; peer++) {
        if (text_list_has(&peer->config->users, user_uri))
            return peer;
        if (!own && peer->authority)
            own = peer;
    }
    return own;
}

const char *kms_service_uri_for(const struct kms_service *keys, const char *user_uri)
{
    const struct kms_peer *peer = peer_of(keys, user_uri);
    return peer ? peer->config->uri : NULL;
}

bool kms_service_initiator(const struct kms_service *keys, const char *user_uri,
                           struct kms_initiator *initiator)
{
    const struct kms_peer *peer = peer_of(keys, user_uri);
    if (peer)
        *initiator = (struct kms_initiator){.ring = keys->ring,
                                            .home = peer->config->uri,
                                            .policy = peer->config->redirects,
                                            .home_client = peer->client};
    return peer != NULL;
}

static bool export_certificate(const struct kms_peer *peer, struct error *error)
{
    const char *path = peer->config->export_path;
    size_t size;
    char *text = kms_authority_export(peer->authority, &size);
    FILE *file = fopen(path, "we");
    const bool written = file && fwrite(text, size, 1, file) == 1;
    const bool closed = file && fclose(file) == 0;
    secret_release(text);
    return (written && closed) || failure(error, "%s: cannot write it: %s", path, strerror(errno));
}

static bool open_authority(struct kms_peer *peer, struct error *error)
{
    const struct kms_config *config = peer->config;
    const struct kms_authority_settings settings = {
        .kms_uri = config->uri,
        .key_period = config->key_period / SECOND,
        .security_gateway = true,
    };
    peer->authority = *config->secrets ? kms_authority_open(config->secrets, &settings, error)
                                       : kms_stored_authority(peer->keys->state, &settings, error);
    return peer->authority && kms_authority_attach(peer->authority, peer->keys->ring, error) &&
           (!*config->export_path || export_certificate(peer, error));
}

/* Takes the keys out of the section, so that zeroize leaves no copy there. */
static struct kms_keys take_saved(struct kms_service *keys, const struct section *section)
{
    struct kms_config *config = section->values;
    const struct kms_keys saved = config->saved_keys;
    config->saved_keys = (struct kms_keys){0};
    for (size_t i = 0; i < saved.certificate_count; i++)
        if (!text_list_has(&keys->saved_uris, saved.certificates[i].kms_uri))
            text_list_add(&keys->saved_uris, saved.certificates[i].kms_uri);
    return saved;
}

static bool add_peer(struct kms_service *keys, struct section *section, struct error *error)
{
    const struct kms_config *config = section->values;
    struct kms_peer *peer = &keys->peers[keys->peer_count++];
    *peer = (struct kms_peer){.keys = keys, .section = section_hold(section), .config = config};
    struct kms_keys saved = take_saved(keys, section);
    const bool added = key_ring_add(keys->ring, &saved, error) &&
                       (!config->own || open_authority(peer, error)) &&
                       (!*config->url || kms_peer_connect(peer, error));
    identity_clear_kms_keys(&saved);
    if (!added)
        section_blame(section, NULL, error);
    return added;
}

static void resume(struct kms_service *keys, const char *name)
{
    keys->zeroized = false;
    key_ring_pause_sources(keys->ring, false);
    for (struct kms_peer *peer = keys->peers; peer < keys->peers + keys->peer_count; peer++)
        if (peer->client && (!name || !strcmp(name, peer->section->name)))
            kms_peer_refresh(peer);
}

void kms_service_resume(struct kms_service *keys)
{
    if (keys->zeroized)
        resume(keys, NULL);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    const struct section_list sections = config_sections(daemon->gateway->config, &kms_section);
    struct kms_service *keys = state;
    *keys = (struct kms_service){
        .daemon = daemon,
        .state = daemon_stored_state(daemon),
        .ring = memory_checked(key_ring_new()),
        .urgent = work_queue_create(daemon->loop, URGENT_THREADS, false),
        .bulk = work_queue_create(daemon->loop, BULK_THREADS, true),
        .refreshes = work_queue_create(daemon->loop, sections.count, false),
        .peers = memory_zeroed(sections.count * sizeof(*keys->peers)),
    };
    for (size_t i = 0; i < sections.count; i++)
        if (!add_peer(keys, sections.items[i], error))
            return false;
    if (!kms_restore_ring(keys, error))
        return false;
    resume(keys, NULL);
    return true;
}

/* Posted last, so that it follows every job's `done`. */
static void release(void *state)
{
    struct kms_service *keys = state;
    for (struct kms_peer *peer = keys->peers; peer < keys->peers + keys->peer_count; peer++) {
        kms_client_free(peer->client);
        kms_authority_free(peer->authority);
        section_release(peer->section);
    }
    key_ring_free(keys->ring);
    text_list_free(&keys->saved_uris);
    free(keys->peers);
}

static void stop(void *state)
{
    struct kms_service *keys = state;
    keys->stopped = true;
    for (struct kms_peer *peer = keys->peers; peer < keys->peers + keys->peer_count; peer++) {
        loop_timer_stop(&peer->timer);
        if (peer->client)
            kms_client_stop(peer->client);
    }
    work_queue_destroy(keys->refreshes);
    work_queue_destroy(keys->urgent);
    work_queue_destroy(keys->bulk);
    loop_post(keys->daemon->loop, release, keys);
}

static bool prepare(void *state, struct config *next, struct error *error)
{
    const struct kms_service *keys = state;
    if (config_sections(next, &kms_section).count != keys->peer_count)
        return failure(error, "%s: adding or removing a [kms] needs a restart", config_path(next));
    for (size_t i = 0; i < keys->peer_count; i++) {
        const struct section *old = keys->peers[i].section;
        const struct section *section = config_find(next, &kms_section, old->name);
        if (!section)
            return failure(error, "%s: removing [kms %s] needs a restart", config_path(next),
                           old->name);
        const char *changed = section_rewritten(old, section, "saved");
        if (changed)
            return section_failure(section, changed, error, "this change needs a restart");
    }
    return true;
}

struct addition {
    struct kms_service *keys;
    struct kms_keys saved;
};

static void add_saved(void *context)
{
    const struct addition *addition = context;
    struct error error;
    if (!key_ring_add(addition->keys->ring, &addition->saved, &error))
        log_warning("saved identity keys are left out: %s", error.text);
}

static void added_saved(void *context, bool ran)
{
    struct addition *addition = context;
    if (addition->keys->zeroized)
        key_ring_forget_before(addition->keys->ring, INT64_MAX);
    addition->keys->generation++;
    identity_clear_kms_keys(&addition->saved);
    free(addition);
}

static void commit(void *state, json_t *summary)
{
    struct kms_service *keys = state;
    const struct section_list all = config_sections(keys->daemon->gateway->config, &kms_section);
    for (size_t i = 0; i < all.count; i++) {
        struct addition *addition = memory_zeroed(sizeof(*addition));
        *addition = (struct addition){keys, take_saved(keys, all.items[i])};
        work_queue_add(keys->refreshes, add_saved, added_saved, addition);
    }
    kms_service_resume(keys);
}

static void zeroize(void *state, unsigned kinds)
{
    struct kms_service *keys = state;
    if (kinds != ALL_KEY_KINDS)
        return;
    keys->zeroized = true;
    key_ring_pause_sources(keys->ring, true);
    for (size_t i = 0; i < keys->peer_count; i++)
        loop_timer_stop(&keys->peers[i].timer);
    key_ring_forget_before(keys->ring, INT64_MAX);
    kms_store_ring(keys);
}

/* The end of the last period in a row for which the first user has keys, or 0. */
static int64_t keyed_until(const struct kms_peer *peer)
{
    struct key_ring *ring = peer->keys->ring;
    const int64_t now = time(NULL);
    struct kms_certificate certificate;
    struct error ignored;
    if (!peer->config->users.count ||
        !key_ring_certificate(ring, peer->config->uri, now, &certificate, &ignored))
        return 0;
    int64_t until = 0;
    for (uint64_t period = identity_period_number(&certificate, now); key_ring_find_set(
             ring, &certificate, peer->config->users.items[0], period, NULL, &ignored);
         period++)
        until = identity_period_start(&certificate, period + 1);
    return until;
}

static json_t *describe(const struct kms_peer *peer)
{
    const struct kms_config *config = peer->config;
    const char *role = config->users.count ? "saved" : "external";
    if (config->own || peer->client)
        role = config->own ? "own" : "client";
    const int64_t until = keyed_until(peer);
    return json_pack("{ss,so,ss,si,so,so,so}", "name", peer->section->name, "uri",
                     api_printable(config->uri), "role", role, "users", (int)config->users.count,
                     "keyed_until", until ? api_time(until * SECOND) : json_null(), "last_refresh",
                     peer->last_refresh ? api_time(peer->last_refresh) : json_null(), "last_error",
                     api_printable(peer->last_error.text));
}

static json_t *handle_list(void *state, struct request *request, struct error *error)
{
    const struct kms_service *keys = state;
    json_t *rows = json_array();
    for (size_t i = 0; i < keys->peer_count; i++)
        json_array_append_new(rows, describe(&keys->peers[i]));
    return json_pack("{so}", "kms", rows);
}

static json_t *handle_refresh(void *state, struct request *request, struct error *error)
{
    struct kms_service *keys = state;
    const char *name = request_text(request, "name");
    const struct section *section =
        name ? config_find(keys->daemon->gateway->config, &kms_section, name) : NULL;
    if (name && (!section || !section_text(section, "url")))
        return refusal(error, "there is no [kms %.64s] with a url", spelling_quotable(name));
    resume(keys, keys->zeroized ? NULL : name);
    return json_object();
}

static void add_metrics(void *state, struct metrics *metrics)
{
    const struct kms_service *keys = state;
    const struct kms_peer *end = keys->peers + keys->peer_count;
    metrics_family(metrics, "kms_refreshes_total", "Refreshes of identity keys, by result.");
    for (const struct kms_peer *peer = keys->peers; peer < end; peer++)
        for (enum kms_result result = 0; peer->client && result < KMS_RESULT_COUNT; result++)
            metrics_sample(metrics, (double)peer->results[result], "kms", peer->section->name,
                           "result", kms_result_name(result), NULL);
    metrics_family(metrics, "kms_keyed_seconds", "How much longer our identity keys last.");
    for (const struct kms_peer *peer = keys->peers; peer < end; peer++) {
        const int64_t left = keyed_until(peer) - time(NULL);
        if (!peer->authority && peer->config->users.count)
            metrics_sample(metrics, (double)MAX(left, 0), "kms", peer->section->name, NULL);
    }
}

static const struct command commands[] = {
    {"kms list", handle_list, .audited = false},
    {"kms refresh", handle_refresh, .audited = true, .arguments = {{.name = "name"}}},
    {0},
};

const struct service kms_service = {
    .size = sizeof(struct kms_service),
    .commands = commands,
    .start = start,
    .stop = stop,
    .prepare = prepare,
    .commit = commit,
    .zeroize = zeroize,
    .metrics = add_metrics,
};
