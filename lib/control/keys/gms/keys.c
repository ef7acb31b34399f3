/* The life of a GMK from a GMS: accepted, perhaps withdrawn or revoked, and wiped. A temporary
 * group's key serves both that group and the group whose key document carries it. */
#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "lib/control/keys/gms/private.h"
#include "lib/control/keys/revocations.h"

/* Leaves room for keys that were loaded by hand. */
enum { HELD_LIMIT = GROUP_MAX_GMKS - 4 };

static struct held_gmk *find_held(const struct follower *follower, uint32_t id)
{
    for (size_t i = 0; i < follower->held_count; i++)
        if (follower->held[i].id == id)
            return &follower->held[i];
    return NULL;
}

static void put_held(struct follower *follower, const struct held_gmk *held)
{
    struct held_gmk *place = find_held(follower, held->id);
    if (!place) {
        follower->held = memory_checked(
            secret_resize(follower->held, (follower->held_count + 1) * sizeof(*held)));
        place = &follower->held[follower->held_count++];
    }
    *place = *held;
}

const struct mc_key *keys_material(const struct follower *follower, const struct held_gmk *held)
{
    const struct gmk *gmk = group_keys_find_gmk(follower->keys, held->id);
    return gmk && !gmk->revoked ? &gmk->material : NULL;
}

static int64_t end_of(const struct held_gmk *held)
{
    return held->until && held->expiry ? MIN(held->until, held->expiry)
                                       : held->until + held->expiry;
}

static bool has_ended(const struct held_gmk *held, int64_t now)
{
    return end_of(held) && end_of(held) <= now;
}

static void note_foreign(void *found, const struct key_summary *key)
{
    *(bool *)found |= !key->revoked && strcmp(key->group_id, EVERY_GROUP) != 0 &&
                      (key->source == KEY_FROM_FILE || key->source == KEY_FROM_SOCKET);
}

/* A GMS must not key a group of another's just by calling it a temporary one. */
static bool may_key_temporary(const struct follower *follower, const struct held_gmk *held)
{
    const char *id = held->temporary_id;
    if (!*id || !strcmp(id, follower->id))
        return false;
    const struct follower *owner = follower_find(follower->service, id);
    bool foreign = false;
    if (!owner)
        key_table_list(follower->service->table, id, note_foreign, &foreign);
    return owner ? owner->server == follower->server : !foreign;
}

/* Whether another group keeps that key alive for the temporary group. */
static bool is_shared(const struct follower *follower, const struct held_gmk *held)
{
    const char *group_id = held->temporary_id;
    const struct follower *other;
    TAILQ_FOREACH (other, &follower->service->followers, link) {
        const struct held_gmk *theirs = other != follower ? find_held(other, held->id) : NULL;
        if (theirs && !theirs->until && !theirs->revoked &&
            (!strcmp(theirs->temporary_id, group_id) || !strcmp(other->id, group_id)))
            return true;
    }
    return false;
}

static bool install(const struct follower *follower, const struct held_gmk *held,
                    const struct mc_key *material, struct error *error)
{
    struct gmk gmk = {
        .material = *material,
        .source = held->source,
        .rank = *held->temporary_id ? GMK_OF_TEMPORARY_GROUP : GMK_ORDINARY,
        .activation = held->activation,
        .expiry = end_of(held),
    };
    memcpy(gmk.name, held->name, sizeof(gmk.name));
    if (held->until)
        gmk.rank = GMK_WITHDRAWN;
    const char *groups[] = {follower->id, held->temporary_id};
    const bool for_temporary =
        may_key_temporary(follower, held) && !(held->until && is_shared(follower, held));
    const bool added =
        key_table_add_gmk(follower->service->table, &gmk, groups, 1 + for_temporary, error);
    explicit_bzero(&gmk, sizeof(gmk));
    return added;
}

/* After a change in `held`. */
static void reinstall(const struct follower *follower, const struct held_gmk *held, bool store)
{
    const struct mc_key *material = keys_material(follower, held);
    struct error error;
    if (material && store)
        gmk_store(follower->service->state, follower->id, held, material);
    if (material && !install(follower, held, material, &error))
        log_warning("%s", error.text);
}

static void wipe(struct follower *follower, struct held_gmk *held)
{
    const struct gms_service *service = follower->service;
    if (!held->revoked) {
        key_table_remove_gmk(service->table, follower->id, held->id);
        if (may_key_temporary(follower, held) && !is_shared(follower, held))
            key_table_remove_gmk(service->table, held->temporary_id, held->id);
        gmk_unstore(service->state, follower->id, held->id);
    }
    struct held_gmk *last = &follower->held[--follower->held_count];
    memmove(held, held + 1, (last - held) * sizeof(*held));
    explicit_bzero(last, sizeof(*last));
}

static bool is_revoked(const struct follower *follower, const struct held_gmk *held)
{
    struct daemon *daemon = follower->service->daemon;
    return ledger_is_revoked(daemon, follower->id, held->id) ||
           (*held->temporary_id && ledger_is_revoked(daemon, held->temporary_id, held->id));
}

bool keys_recognise(struct follower *follower, const uint8_t digest[MESSAGE_DIGEST_SIZE])
{
    for (struct held_gmk *held = follower->held; held < follower->held + follower->held_count;
         held++) {
        if (memcmp(held->digest, digest, MESSAGE_DIGEST_SIZE) != 0)
            continue;
        if (!held->revoked && !keys_material(follower, held))
            return false;
        const bool was_withdrawn = held->until, was_stored = held->source == KEY_FROM_STATE;
        held->listed = true;
        held->until = 0;
        held->source = KEY_FROM_GMS;
        if (was_withdrawn || was_stored)
            reinstall(follower, held, was_withdrawn);
        return true;
    }
    return false;
}

static void revoke_in(const struct gms_service *service, const char *group_id, uint32_t id)
{
    struct error error;
    if (!key_table_revoke_gmk(service->table, group_id, id, &error))
        log_error("%s", error.text);
    ledger_add_revocation(service->daemon, group_id, id);
    gmk_unstore(service->state, group_id, id);
}

static void accept_revocation(struct follower *follower, struct held_gmk *held,
                              const struct mc_key *material)
{
    struct gms_service *service = follower->service;
    struct gms_server *server = follower->server;
    held->revoked = true;
    if (server->config->members.count)
        held->revoked_material = *material;
    put_held(follower, held);
    explicit_bzero(&held->revoked_material, sizeof(held->revoked_material));
    if (ledger_is_revoked(service->daemon, follower->id, held->id))
        return;
    state_begin(service->state);
    revoke_in(service, follower->id, held->id);
    if (may_key_temporary(follower, held)) {
        revoke_in(service, held->temporary_id, held->id);
        const struct follower *other;
        TAILQ_FOREACH (other, &service->followers, link) {
            const struct held_gmk *theirs = find_held(other, held->id);
            if (theirs && !strcmp(theirs->temporary_id, held->temporary_id))
                revoke_in(service, other->id, held->id);
        }
    }
    state_end(service->state);
    keyring_drop_revoked(service->daemon->gateway->keyring);
    server->keys_revoked++;
    log_always("[gms %s] %s: GMK 0x%08x is revoked", server->section->name, follower->id, held->id);
}

static bool is_issued_for(const struct mikey_key *key, const char *group_id)
{
    for (size_t i = 0; i < key->group_count; i++)
        if (!strcmp(key->groups[i], group_id))
            return true;
    return !key->group_count;
}

/* Rather than refuse the newest key, let go of the oldest that the GMS has not just listed. */
static void make_room(struct follower *follower)
{
    for (size_t i = 0; follower->held_count >= HELD_LIMIT && i < follower->held_count; i++)
        if (!follower->held[i].listed)
            wipe(follower, &follower->held[i]);
}

static enum gms_problem add(struct follower *follower, const struct held_gmk *held,
                            const struct mc_key *material, struct error *error)
{
    const bool is_new = !find_held(follower, held->id);
    if (is_new)
        make_room(follower);
    if (is_new && follower->held_count >= HELD_LIMIT) {
        error_set(error, "the group already has the limit of %d keys", HELD_LIMIT);
        return GMS_OVERSIZED;
    }
    if (!install(follower, held, material, error))
        return GMS_DUPLICATE_ID;
    put_held(follower, held);
    gmk_store(follower->service->state, follower->id, held, material);
    follower->server->keys_added += is_new;
    if (is_new)
        log_info("[gms %s] %s: got GMK 0x%08x%s%s", follower->server->section->name, follower->id,
                 held->id, *held->temporary_id ? " of " : "", held->temporary_id);
    return GMS_NO_PROBLEM;
}

enum gms_problem keys_accept(struct follower *follower, const struct held_gmk *offer,
                             const struct mikey_key *key, struct error *error)
{
    struct held_gmk held = *offer;
    held.id = key->material.id;
    held.activation = key->activation ? key->activation : offer->issued;
    held.expiry = key->expiry;
    text_printable(held.name, sizeof(held.name), key->text ? key->text : "");
    const char *group_id = *held.temporary_id ? held.temporary_id : follower->id;
    if (!is_issued_for(key, group_id)) {
        error_set(error, "GMK 0x%08x is for %s, and not for %s", held.id, key->groups[0], group_id);
        return GMS_WRONG_GROUP;
    }
    if (key->revoked) {
        accept_revocation(follower, &held, &key->material);
        return GMS_NO_PROBLEM;
    }
    struct held_gmk *known = find_held(follower, held.id);
    if (is_revoked(follower, &held)) {
        error_set(error, "GMK 0x%08x has been revoked", held.id);
        return known && known->revoked && known->listed ? GMS_NO_PROBLEM : GMS_REPLAYED;
    }
    if (known && held.issued < known->issued) { /* an old message must not lengthen its life */
        held.issued = known->issued;
        held.activation = known->activation;
        held.expiry = known->expiry;
    }
    if (!known && has_ended(&held, time(NULL)))
        return GMS_NO_PROBLEM;
    return add(follower, &held, &key->material, error);
}

/* When the notice's first key for that temporary group, or for none, can take over; or -1 if it
 * has messages for it but no usable key, which is no reason to give up another. */
static int64_t succession(const struct follower *follower, const struct gms_notice *notice,
                          const char *temporary_id, int64_t now)
{
    int64_t first = INT64_MAX;
    for (const struct held_gmk *held = follower->held; held < follower->held + follower->held_count;
         held++)
        if (held->listed && !held->revoked && !strcmp(held->temporary_id, temporary_id))
            first = MIN(first, MAX(held->activation, now));
    for (size_t i = 0; first == INT64_MAX && i < notice->key_count; i++) {
        const char *id = notice->sealed[i].temporary_id;
        if (!strcmp(id ? id : "", temporary_id))
            return -1;
    }
    return first == INT64_MAX ? now : first;
}

void keys_withdraw_unlisted(struct follower *follower, const struct gms_notice *notice)
{
    const int64_t now = time(NULL);
    for (size_t i = follower->held_count; i--;) {
        struct held_gmk *held = &follower->held[i];
        if (held->listed || (held->until && !held->revoked))
            continue;
        const int64_t from =
            held->revoked ? now : succession(follower, notice, held->temporary_id, now);
        if (from < 0)
            continue;
        if (held->revoked || held->activation > now) {
            wipe(follower, held);
            continue;
        }
        held->until = from + (follower->server->config->overlap + SECOND - 1) / SECOND;
        reinstall(follower, held, true);
    }
}

void keys_sweep(struct follower *follower, int64_t now)
{
    for (size_t i = follower->held_count; i--;) {
        struct held_gmk *held = &follower->held[i];
        if (!held->revoked && (has_ended(held, now) || !keys_material(follower, held)))
            wipe(follower, held);
    }
}

void keys_forget(struct follower *follower)
{
    while (follower->held_count)
        wipe(follower, &follower->held[follower->held_count - 1]);
}

static bool restore(void *context, const char *group_id, const struct held_gmk *held,
                    const struct mc_key *material)
{
    struct follower *follower = follower_find(context, group_id);
    struct error error;
    if (!follower || is_revoked(follower, held) || has_ended(held, time(NULL)))
        return false;
    if (!install(follower, held, material, &error)) {
        log_warning("a stored key is left out: %s", error.text);
        return false;
    }
    put_held(follower, held);
    return true;
}

bool keys_restore(struct gms_service *service, struct error *error)
{
    return gmks_restore(service->state, restore, service, error);
}
