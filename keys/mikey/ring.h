/* The key ring: the certificates of the KMSs that we trust, and the key sets of the users that we
 * act for. Any thread but a worker may use it. Its lock is never held during slow work, and all
 * that it hands out is a copy. */
#pragma once

#include "keys/mikey/identity.h"

enum {
    KEY_RING_CERTIFICATE_LIMIT = 1024,
    KEY_RING_SET_LIMIT = 16384,
    KEY_RING_CACHE_SIZE = 1024, /* key sets from sources; the least recently used one makes room */
    KEY_RING_SOURCE_LIMIT = 16,
};

struct key_ring;

/* Supplies a key set that the ring lacks, on the thread that wants it. It is taken on trust. */
typedef bool key_ring_source(void *context, const struct kms_certificate *certificate,
                             const char *user_uri, int64_t time, struct kms_key_set *set,
                             struct error *error);

/* NULL if memory ran out. */
struct key_ring *key_ring_new(void);
void key_ring_free(struct key_ring *ring);

/* Checks and adds the certificates, then the key sets; of each, all or none. A new one takes tens
 * of milliseconds, and a known one none. A certificate replaces the one with the same KMS URI and
 * CertUri, except that an external one never replaces a root. A revocation is never undone. */
bool key_ring_add(struct key_ring *ring, const struct kms_keys *keys, struct error *error);

/* The context must outlive the ring's last use. A NULL source removes the KMS's source. */
bool key_ring_set_source(struct key_ring *ring, const char *kms_uri, key_ring_source *source,
                         void *context, struct error *error);

/* Meanwhile no source is asked, and what one was already supplying is not kept. */
void key_ring_pause_sources(struct key_ring *ring, bool paused);

/* The newest certificate of that KMS that is valid at that time and not revoked. */
bool key_ring_certificate(struct key_ring *ring, const char *kms_uri, int64_t time,
                          struct kms_certificate *certificate, struct error *error);

/* The user's key set for that time: from the ring, or else from the KMS's source. */
bool key_ring_key_set(struct key_ring *ring, const struct kms_certificate *certificate,
                      const char *user_uri, int64_t time, struct kms_key_set *set,
                      struct error *error);

/* The same, without asking a source. `set` may be NULL. */
bool key_ring_find_set(struct key_ring *ring, const struct kms_certificate *certificate,
                       const char *user_uri, uint64_t period_number, struct kms_key_set *set,
                       struct error *error);

/* Wipes the key sets whose period ended before that time. Messages that old no longer open. */
void key_ring_forget_before(struct key_ring *ring, int64_t time);

/* A copy of all that key_ring_add was given and the ring still holds, for identity_clear_kms_keys.
 */
bool key_ring_snapshot(struct key_ring *ring, bool with_sets, struct kms_keys *keys,
                       struct error *error);
