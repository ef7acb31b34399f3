/* Inside the key ring: what it holds, and what replaces what. Call these with the lock held. */
#pragma once

#include <pthread.h>

#include "keys/mikey/ring.h"

/* A key set works only under the public keys that it was issued with, so they are part of its
 * name. The UID covers the user, the KMS's URI and the period. */
struct set_name {
    uint8_t uid[UID_SIZE];
    uint8_t sakke_public[SAKKE_POINT_SIZE];
    uint8_t eccsi_public[ECCSI_POINT_SIZE];
};

struct held_set {
    struct set_name name;
    int64_t period_end;
    uint64_t last_use; /* 0 unless it came from a source, and so may be dropped */
    struct kms_key_set set;
};

struct source {
    char kms_uri[IDENTITY_URI_MAX];
    key_ring_source *supply;
    void *context;
};

struct key_ring {
    pthread_mutex_t lock;
    struct kms_certificate *certificates; /* oldest first */
    size_t certificate_count;
    struct held_set *sets;
    size_t set_count;
    uint64_t uses;
    struct source sources[KEY_RING_SOURCE_LIMIT];
    bool sources_paused;
};

/* Whether any certificate has that KMS URI and those public keys. */
bool ring_store_holds_keys_of(const struct key_ring *ring,
                              const struct kms_certificate *certificate);

struct held_set *ring_store_set_named(const struct key_ring *ring, const struct set_name *name);

/* Wipes it, and moves the last one into its place. */
void ring_store_drop_set(struct key_ring *ring, struct held_set *held);

/* These two take what has been checked, all or none. */
bool ring_store_certificates(struct key_ring *ring, const struct kms_keys *keys,
                             struct error *error);
bool ring_store_sets(struct key_ring *ring, const struct held_set *offered, size_t count,
                     struct error *error);

void ring_store_make_room_in_cache(struct key_ring *ring);

/* With an empty URI, a free slot. */
struct source *ring_store_source_of(struct key_ring *ring, const char *kms_uri);
