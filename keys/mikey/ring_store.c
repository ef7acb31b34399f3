#include "keys/mikey/ring_store.h"

#include <string.h>

#include "base/secret.h"

static bool same_keys(const struct kms_certificate *a, const struct kms_certificate *b)
{
    return strcmp(a->kms_uri, b->kms_uri) == 0 &&
           memcmp(a->sakke_public, b->sakke_public, sizeof(a->sakke_public)) == 0 &&
           memcmp(a->eccsi_public, b->eccsi_public, sizeof(a->eccsi_public)) == 0;
}

bool ring_store_holds_keys_of(const struct key_ring *ring,
                              const struct kms_certificate *certificate)
{
    for (size_t i = 0; i < ring->certificate_count; i++)
        if (same_keys(&ring->certificates[i], certificate))
            return true;
    return false;
}

struct held_set *ring_store_set_named(const struct key_ring *ring, const struct set_name *name)
{
    for (size_t i = 0; i < ring->set_count; i++)
        if (memcmp(&ring->sets[i].name, name, sizeof(*name)) == 0)
            return &ring->sets[i];
    return NULL;
}

void ring_store_drop_set(struct key_ring *ring, struct held_set *held)
{
    struct held_set *last = &ring->sets[--ring->set_count];
    memmove(held, last, sizeof(*held));
    explicit_bzero(last, sizeof(*last));
}

static void drop_sets_under(struct key_ring *ring, const struct kms_certificate *certificate)
{
    for (size_t i = ring->set_count; i--;) {
        struct held_set *held = &ring->sets[i];
        if (strcmp(held->set.kms_uri, certificate->kms_uri) == 0 &&
            memcmp(held->name.sakke_public, certificate->sakke_public, SAKKE_POINT_SIZE) == 0 &&
            memcmp(held->name.eccsi_public, certificate->eccsi_public, ECCSI_POINT_SIZE) == 0)
            ring_store_drop_set(ring, held);
    }
}

/* Whether a held certificate makes the offered one pointless. */
static bool outranks(const struct kms_certificate *held, const struct kms_certificate *offered)
{
    if (held->revoked && same_keys(held, offered))
        return true;
    return offered->external && !held->external && strcmp(held->kms_uri, offered->kms_uri) == 0;
}

static bool is_replaced(const struct kms_certificate *held, const struct kms_certificate *offered)
{
    if (strcmp(held->kms_uri, offered->kms_uri) != 0)
        return false;
    if ((offered->revoked && same_keys(held, offered)) || (held->external && !offered->external))
        return !held->revoked;
    /* A revoked certificate stays, to outrank a replay of itself. */
    return !held->revoked && !offered->revoked && strcmp(held->cert_uri, offered->cert_uri) == 0;
}

static bool takes_new_place(const struct key_ring *ring, const struct kms_certificate *offered)
{
    for (size_t i = 0; i < ring->certificate_count; i++)
        if (outranks(&ring->certificates[i], offered) ||
            is_replaced(&ring->certificates[i], offered))
            return false;
    return true;
}

static void store_certificate(struct key_ring *ring, const struct kms_certificate *offered)
{
    for (size_t i = 0; i < ring->certificate_count; i++)
        if (outranks(&ring->certificates[i], offered))
            return;

    ring->certificates[ring->certificate_count++] = *offered;
    for (size_t i = ring->certificate_count - 1; i--;) {
        const struct kms_certificate old = ring->certificates[i];
        if (!is_replaced(&old, offered))
            continue;
        memmove(&ring->certificates[i], &ring->certificates[i + 1],
                (--ring->certificate_count - i) * sizeof(old));
        if (offered->revoked || !ring_store_holds_keys_of(ring, &old))
            drop_sets_under(ring, &old);
    }
}

bool ring_store_certificates(struct key_ring *ring, const struct kms_keys *keys,
                             struct error *error)
{
    size_t added = 0;
    for (size_t i = 0; i < keys->certificate_count; i++)
        added += takes_new_place(ring, &keys->certificates[i]);
    if (ring->certificate_count + added > KEY_RING_CERTIFICATE_LIMIT)
        return failure(error, "more than %d KMS certificates", KEY_RING_CERTIFICATE_LIMIT);

    const size_t most = ring->certificate_count + keys->certificate_count;
    void *room = secret_resize(ring->certificates, most * sizeof(*ring->certificates));
    if (!room)
        return failure(error, "out of memory");
    ring->certificates = room;
    for (size_t i = 0; i < keys->certificate_count; i++)
        store_certificate(ring, &keys->certificates[i]);
    return true;
}

bool ring_store_sets(struct key_ring *ring, const struct held_set *offered, size_t count,
                     struct error *error)
{
    size_t added = 0;
    for (size_t i = 0; i < count; i++)
        added += !ring_store_set_named(ring, &offered[i].name);
    if (ring->set_count + added > KEY_RING_SET_LIMIT)
        return failure(error, "more than %d key sets", KEY_RING_SET_LIMIT);

    void *room = secret_resize(ring->sets, (ring->set_count + count) * sizeof(*ring->sets));
    if (!room)
        return failure(error, "out of memory");
    ring->sets = room;
    for (size_t i = 0; i < count; i++) {
        struct held_set *held = ring_store_set_named(ring, &offered[i].name);
        if (!held)
            ring->sets[ring->set_count++] = offered[i];
        else if (!held->set.revoked && (held->last_use || !offered[i].last_use))
            *held = offered[i];
    }
    return true;
}

void ring_store_make_room_in_cache(struct key_ring *ring)
{
    struct held_set *oldest = NULL;
    size_t cached = 0;
    for (size_t i = 0; i < ring->set_count; i++) {
        struct held_set *held = &ring->sets[i];
        cached += held->last_use != 0;
        if (held->last_use && (!oldest || held->last_use < oldest->last_use))
            oldest = held;
    }
    if (oldest && cached >= KEY_RING_CACHE_SIZE)
        ring_store_drop_set(ring, oldest);
}

struct source *ring_store_source_of(struct key_ring *ring, const char *kms_uri)
{
    for (size_t i = 0; i < KEY_RING_SOURCE_LIMIT; i++)
        if (strcmp(ring->sources[i].kms_uri, kms_uri) == 0)
            return &ring->sources[i];
    return NULL;
}
