/* What the files of the KMS service share. All of it is the control thread's, but for what a
 * refresh under way uses. */
#pragma once

#include "keys/kms/authority.h"
#include "lib/control/config/kms.h"
#include "lib/control/keys/kms/service.h"
#include "lib/control/store/state.h"

/* One [kms] section. */
struct kms_peer {
    struct kms_service *keys;
    struct section *section;
    const struct kms_config *config;
    struct kms_authority *authority; /* if it is our own */

    struct kms_client *client; /* if it has a URL */
    struct timer timer;
    bool refreshing, wanted_again;
    unsigned failures_in_a_row;
    uint64_t results[KMS_RESULT_COUNT];
    nanos last_refresh; /* wall time; 0 for never */
    enum kms_result last_failure;
    struct error last_error;
};

struct kms_service {
    struct daemon *daemon;
    struct state *state;
    struct key_ring *ring;
    struct work_queue *urgent, *bulk, *refreshes;
    struct kms_peer *peers;
    size_t peer_count;
    struct text_list saved_uris; /* KMSs whose certificates came from files */
    uint64_t generation;
    bool zeroized, stopped;
};

/* client.c */
bool kms_peer_connect(struct kms_peer *peer, struct error *error);
void kms_peer_refresh(struct kms_peer *peer);

/* stored.c */
bool kms_restore_ring(struct kms_service *keys, struct error *error);
/* Stores what came from the KMSs that we are a client of. */
void kms_store_ring(struct kms_service *keys);
/* Replaces configured shared keys by those that the KMS has since put in their place. */
bool kms_restore_protection(const struct kms_peer *peer, struct kms_protection *protection,
                            struct error *error);
void kms_store_protection(const struct kms_peer *peer);
/* From the stored state, where a new one is put first. */
struct kms_authority *kms_stored_authority(struct state *state,
                                           const struct kms_authority_settings *settings,
                                           struct error *error);
