/* Keeps the keys from one KMS fresh, and backs off while it fails. */
#include "base/memory.h"
#include "base/secret.h"
#include "lib/control/keys/kms/private.h"
#include "lib/control/loop/backoff.h"

struct refresh {
    struct kms_peer *peer;
    enum kms_result result;
    int64_t next;
    struct error error;
};

static void fetch(void *context)
{
    struct refresh *refresh = context;
    const struct kms_peer *peer = refresh->peer;
    char *token = access_token(&peer->config->access, &refresh->error);
    refresh->result = KMS_REFUSED;
    if (token && kms_client_set_token(peer->client, token, &refresh->error))
        refresh->result =
            kms_client_refresh(peer->client, time(NULL), &refresh->next, &refresh->error);
    secret_release(token);
    kms_store_protection(peer);
}

static nanos note_failure(struct kms_peer *peer, const struct refresh *refresh)
{
    if (!peer->failures_in_a_row++ || peer->last_failure != refresh->result)
        log_warning("[kms %s] %s; keeping the keys that we have", peer->section->name,
                    refresh->error.text);
    peer->last_failure = refresh->result;
    peer->last_error = refresh->error;
    return backoff_delay(peer->failures_in_a_row);
}

static nanos note_success(struct kms_peer *peer, const struct refresh *refresh)
{
    if (peer->failures_in_a_row || !peer->last_refresh)
        log_info("[kms %s] identity keys are up to date", peer->section->name);
    peer->failures_in_a_row = 0;
    peer->last_error = (struct error){""};
    peer->last_refresh = clock_read(CLOCK_REALTIME);
    peer->keys->generation++;
    return MAX(refresh->next * SECOND - peer->last_refresh, SECOND);
}

static void fetched(void *context, bool ran)
{
    struct refresh *refresh = context;
    struct kms_peer *peer = refresh->peer;
    struct kms_service *keys = peer->keys;
    if (!keys->stopped) {
        peer->refreshing = false;
        peer->results[refresh->result]++;
        const nanos delay =
            (refresh->result == KMS_OK ? note_success : note_failure)(peer, refresh);
        if (keys->zeroized)
            key_ring_forget_before(keys->ring, INT64_MAX);
        else
            loop_timer_start(keys->daemon->loop, &peer->timer, peer->wanted_again ? 0 : delay);
        kms_store_ring(keys);
    }
    free(refresh);
}

void kms_peer_refresh(struct kms_peer *peer)
{
    peer->wanted_again = peer->refreshing;
    if (peer->refreshing)
        return;
    loop_timer_stop(&peer->timer);
    peer->refreshing = true;
    struct refresh *refresh = memory_zeroed(sizeof(*refresh));
    refresh->peer = peer;
    work_queue_add(peer->keys->refreshes, fetch, fetched, refresh);
}

static void refresh_when_due(void *context)
{
    kms_peer_refresh(context);
}

bool kms_peer_connect(struct kms_peer *peer, struct error *error)
{
    const struct kms_config *config = peer->config;
    char *token = access_token(&config->access, error);
    struct kms_client_settings settings = {
        .url = config->url,
        .kms_uri = config->uri,
        .user_uri = config->users.items[0],
        .other_users = (const char *const *)config->users.items + 1,
        .other_user_count = config->users.count - 1,
        .token = token,
        .https = access_https(&config->access),
        .trust = {.protection = config->protection, .quirks = config->quirks},
        .refresh = config->refresh / SECOND,
        .lead = config->lead / SECOND,
        .on_demand = true,
    };
    if (token && kms_restore_protection(peer, &settings.trust.protection, error))
        peer->client = kms_client_new(&settings, peer->keys->ring, error);
    secret_release(token);
    explicit_bzero(&settings, sizeof(settings));
    peer->timer = (struct timer){.fire = refresh_when_due, .context = peer};
    return peer->client != NULL;
}
