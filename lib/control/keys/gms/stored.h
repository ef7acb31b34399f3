/* A GMK that a GMS has given to a group, and its row in the stored state. */
#pragma once

#include "keys/table/table.h"
#include "lib/control/store/state.h"

enum { MESSAGE_DIGEST_SIZE = 32 };

/* Its secrets are in the key table alone. */
struct held_gmk {
    uint32_t id;
    uint8_t digest[MESSAGE_DIGEST_SIZE]; /* of its I_MESSAGE, which need not be opened again */
    char temporary_id[GROUP_ID_MAX];     /* empty for the group's own key */
    char name[KEY_NAME_MAX];
    int64_t issued, activation, expiry; /* Unix seconds, from the message */
    int64_t until;                      /* 0 unless the GMS has withdrawn it */

    /* These are not stored. */
    enum key_source source;
    bool listed; /* in the notice that is being worked through */
    bool revoked;
    struct mc_key revoked_material; /* only if members must be told */
};

void gms_store_gmk(struct state *state, const char *group_id, const struct held_gmk *held,
                   const struct mc_key *material);
void gms_unstore_gmk(struct state *state, const char *group_id, uint32_t id);

/* Those that it returns false for are deleted. */
typedef bool gmk_restorer(void *context, const char *group_id, const struct held_gmk *held,
                          const struct mc_key *material);
bool gms_restore_gmks(struct state *state, gmk_restorer *restore, void *context,
                      struct error *error);
