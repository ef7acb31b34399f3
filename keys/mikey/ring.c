#include "keys/mikey/ring.h"

#include <inttypes.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/secret.h"
#include "keys/mikey/eccsi.h"
#include "keys/mikey/ring_store.h"
#include "keys/mikey/sakke.h"

struct key_ring *key_ring_new(void)
{
    struct key_ring *ring = calloc(1, sizeof(*ring));
    if (ring)
        pthread_mutex_init(&ring->lock, NULL);
    return ring;
}

void key_ring_free(struct key_ring *ring)
{
    if (!ring)
        return;
    pthread_mutex_destroy(&ring->lock);
    free(ring->certificates);
    secret_release(ring->sets);
    free(ring);
}

static struct set_name name_of(const struct kms_certificate *certificate, const char *user_uri,
                               uint64_t period_number)
{
    struct set_name name;
    identity_uid(certificate, user_uri, period_number, name.uid);
    memcpy(name.sakke_public, certificate->sakke_public, sizeof(name.sakke_public));
    memcpy(name.eccsi_public, certificate->eccsi_public, sizeof(name.eccsi_public));
    return name;
}

static void hold(struct held_set *held, const struct kms_certificate *certificate,
                 const struct kms_key_set *set)
{
    held->name = name_of(certificate, set->user_uri, set->period_number);
    held->period_end = identity_period_start(certificate, set->period_number + 1);
    held->last_use = 0;
    held->set = *set;
    if (set->revoked) {
        explicit_bzero(held->set.rsk, sizeof(set->rsk));
        explicit_bzero(held->set.ssk, sizeof(set->ssk));
    }
}

static bool check_certificate(struct key_ring *ring, const struct kms_certificate *certificate,
                              struct error *error)
{
    if (certificate->key_period == 0)
        return failure(error, "the certificate of %s has a key period of 0", certificate->kms_uri);
    pthread_mutex_lock(&ring->lock);
    const bool known = ring_store_holds_keys_of(ring, certificate);
    pthread_mutex_unlock(&ring->lock);
    return known ||
           (eccsi_check_public(certificate->eccsi_public) &&
            sakke_check_public(certificate->sakke_public)) ||
           failure(error, "the certificate of %s has a public key that is not on its curve",
                   certificate->kms_uri);
}

static bool add_certificates(struct key_ring *ring, const struct kms_keys *keys,
                             struct error *error)
{
    for (size_t i = 0; i < keys->certificate_count; i++)
        if (!check_certificate(ring, &keys->certificates[i], error))
            return false;
    pthread_mutex_lock(&ring->lock);
    const bool stored = ring_store_certificates(ring, keys, error);
    pthread_mutex_unlock(&ring->lock);
    return stored;
}

static bool is_genuine(struct key_ring *ring, const struct kms_certificate *certificate,
                       const struct held_set *offered)
{
    const struct kms_key_set *set = &offered->set;
    pthread_mutex_lock(&ring->lock);
    const struct held_set *held = ring_store_set_named(ring, &offered->name);
    const bool known = held && memcmp(held->set.rsk, set->rsk, sizeof(set->rsk)) == 0;
    pthread_mutex_unlock(&ring->lock);

    const struct identifier signer = identity_for_signing(offered->name.uid, certificate->quirks);
    const struct identifier opener = identity_for_sealing(offered->name.uid, certificate->quirks);
    return eccsi_check_keys(certificate->eccsi_public, &signer, set) &&
           (known || sakke_check_rsk(certificate->sakke_public, &opener, set->rsk));
}

/* The nth newest certificate of a KMS that is not revoked. */
static bool nth_certificate(struct key_ring *ring, const char *kms_uri, size_t n,
                            struct kms_certificate *certificate)
{
    bool found = false;
    pthread_mutex_lock(&ring->lock);
    for (size_t i = ring->certificate_count; i-- && !found;) {
        const struct kms_certificate *held = &ring->certificates[i];
        found = !held->revoked && strcmp(held->kms_uri, kms_uri) == 0 && n-- == 0;
        if (found)
            *certificate = *held;
    }
    pthread_mutex_unlock(&ring->lock);
    return found;
}

static bool check_set(struct key_ring *ring, const struct kms_key_set *set, struct held_set *held,
                      struct error *error)
{
    struct kms_certificate certificate;
    size_t tried = 0;
    for (; nth_certificate(ring, set->kms_uri, tried, &certificate); tried++) {
        hold(held, &certificate, set);
        if (set->revoked || is_genuine(ring, &certificate, held))
            return true;
    }
    if (tried == 0)
        return failure(error, "the key set of %s needs a certificate of KMS %s", set->user_uri,
                       set->kms_uri);
    return failure(error,
                   "the key set of %s for period %" PRIu64 " does not fit the certificate of %s",
                   set->user_uri, set->period_number, set->kms_uri);
}

static bool add_sets(struct key_ring *ring, const struct kms_keys *keys, struct error *error)
{
    struct held_set *offered = calloc(keys->set_count, sizeof(*offered));
    bool good = offered || failure(error, "out of memory");
    for (size_t i = 0; good && i < keys->set_count; i++)
        good = check_set(ring, &keys->sets[i], &offered[i], error);
    pthread_mutex_lock(&ring->lock);
    good = good && ring_store_sets(ring, offered, keys->set_count, error);
    pthread_mutex_unlock(&ring->lock);
    secret_release(offered);
    return good;
}

bool key_ring_add(struct key_ring *ring, const struct kms_keys *keys, struct error *error)
{
    return (keys->certificate_count == 0 || add_certificates(ring, keys, error)) &&
           (keys->set_count == 0 || add_sets(ring, keys, error));
}

bool key_ring_set_source(struct key_ring *ring, const char *kms_uri, key_ring_source *source,
                         void *context, struct error *error)
{
    if (!identity_check_uri(kms_uri, error))
        return false;
    pthread_mutex_lock(&ring->lock);
    struct source *slot = ring_store_source_of(ring, kms_uri);
    slot = slot ? slot : ring_store_source_of(ring, "");
    if (slot) {
        *slot = (struct source){.supply = source, .context = context};
        snprintf(slot->kms_uri, sizeof(slot->kms_uri), "%s", source ? kms_uri : "");
    }
    pthread_mutex_unlock(&ring->lock);
    return slot || !source || failure(error, "more than %d KMSs give keys", KEY_RING_SOURCE_LIMIT);
}

bool key_ring_certificate(struct key_ring *ring, const char *kms_uri, int64_t time,
                          struct kms_certificate *certificate, struct error *error)
{
    const char *problem = "is not loaded";
    pthread_mutex_lock(&ring->lock);
    for (size_t i = ring->certificate_count; i-- && problem;) {
        const struct kms_certificate *held = &ring->certificates[i];
        if (strcmp(held->kms_uri, kms_uri) != 0)
            continue;
        const bool in_time = (!held->valid_from || time >= held->valid_from) &&
                             (!held->valid_to || time <= held->valid_to);
        problem = held->revoked ? "is revoked" : in_time ? NULL : "is not valid at that time";
        if (!problem)
            *certificate = *held;
    }
    pthread_mutex_unlock(&ring->lock);
    return !problem || failure(error, "the certificate of KMS %s %s", kms_uri, problem);
}

enum lookup { SET_FOUND, SET_ABSENT, SET_REVOKED };

static enum lookup look_up(struct key_ring *ring, const struct kms_certificate *certificate,
                           const char *user_uri, uint64_t period_number, struct kms_key_set *set,
                           struct error *error)
{
    const struct set_name name = name_of(certificate, user_uri, period_number);
    pthread_mutex_lock(&ring->lock);
    struct held_set *held = ring_store_set_named(ring, &name);
    const enum lookup result = !held ? SET_ABSENT : held->set.revoked ? SET_REVOKED : SET_FOUND;
    if (result == SET_FOUND && held->last_use)
        held->last_use = ++ring->uses;
    if (result == SET_FOUND && set)
        *set = held->set;
    pthread_mutex_unlock(&ring->lock);
    if (result != SET_FOUND)
        error_set(error, "the key set of %s from KMS %s for period %" PRIu64 " is %s", user_uri,
                  certificate->kms_uri, period_number,
                  result == SET_ABSENT ? "not loaded" : "revoked");
    return result;
}

bool key_ring_find_set(struct key_ring *ring, const struct kms_certificate *certificate,
                       const char *user_uri, uint64_t period_number, struct kms_key_set *set,
                       struct error *error)
{
    return look_up(ring, certificate, user_uri, period_number, set, error) == SET_FOUND;
}

void key_ring_pause_sources(struct key_ring *ring, bool paused)
{
    pthread_mutex_lock(&ring->lock);
    ring->sources_paused = paused;
    pthread_mutex_unlock(&ring->lock);
}

static void cache(struct key_ring *ring, const struct kms_certificate *certificate,
                  const struct kms_key_set *set)
{
    struct held_set held;
    struct error ignored; /* a full ring only means that the source is asked again */
    hold(&held, certificate, set);
    pthread_mutex_lock(&ring->lock);
    held.last_use = ++ring->uses;
    ring_store_make_room_in_cache(ring);
    if (!ring->sources_paused)
        ring_store_sets(ring, &held, 1, &ignored);
    pthread_mutex_unlock(&ring->lock);
    explicit_bzero(&held, sizeof(held));
}

bool key_ring_key_set(struct key_ring *ring, const struct kms_certificate *certificate,
                      const char *user_uri, int64_t time, struct kms_key_set *set,
                      struct error *error)
{
    const uint64_t period_number = identity_period_number(certificate, time);
    const enum lookup result = look_up(ring, certificate, user_uri, period_number, set, error);
    if (result != SET_ABSENT)
        return result == SET_FOUND;

    pthread_mutex_lock(&ring->lock);
    const struct source *slot = ring_store_source_of(ring, certificate->kms_uri);
    const struct source source = slot && !ring->sources_paused ? *slot : (struct source){0};
    pthread_mutex_unlock(&ring->lock);
    if (!source.supply || !source.supply(source.context, certificate, user_uri, time, set, error))
        return false;
    cache(ring, certificate, set);
    return true;
}

void key_ring_forget_before(struct key_ring *ring, int64_t time)
{
    pthread_mutex_lock(&ring->lock);
    for (size_t i = ring->set_count; i--;)
        if (ring->sets[i].period_end < time)
            ring_store_drop_set(ring, &ring->sets[i]);
    pthread_mutex_unlock(&ring->lock);
}

bool key_ring_snapshot(struct key_ring *ring, bool with_sets, struct kms_keys *keys,
                       struct error *error)
{
    pthread_mutex_lock(&ring->lock);
    const size_t set_count = with_sets ? ring->set_count : 0;
    *keys = (struct kms_keys){
        .certificates = calloc(ring->certificate_count + 1, sizeof(*keys->certificates)),
        .sets = calloc(set_count + 1, sizeof(*keys->sets)),
    };
    const bool room = keys->certificates && keys->sets;
    for (size_t i = 0; room && i < ring->certificate_count; i++)
        keys->certificates[keys->certificate_count++] = ring->certificates[i];
    for (size_t i = 0; room && i < set_count; i++)
        if (!ring->sets[i].last_use)
            keys->sets[keys->set_count++] = ring->sets[i].set;
    pthread_mutex_unlock(&ring->lock);
    if (!room)
        identity_clear_kms_keys(keys);
    return room || failure(error, "out of memory");
}
