/* The life of a GMK from a GMS: accepted, perhaps withdrawn or revoked, and wiped. A temporary
 * group's key serves both that group and the group whose key document carries it. */
#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "lib/control/keys/gms/private.h"
#include "lib/control/keys/revocations.h"

/* Leaves room for keys that were loaded by hand. */
enum { HELD_LIMIT = GROUP_MAX_GMKS - 4 };

static struct held_gmk *find_held(const struct gms_group *group, uint32_t id)
{
    for (size_t i = 0; i < group->held_count; i++)
        if (group->held[i].id == id)
            return &group->held[i];
    return NULL;
}

static void put_held(struct gms_group *group, const struct held_gmk *held)
{
    struct held_gmk *place = find_held(group, held->id);
    if (!place) {
        group->held =
            memory_checked(secret_resize(group->held, (group->held_count + 1) * sizeof(*held)));
        place = &group->held[group->held_count++];
    }
    *place = *held;
}

const struct mc_key *keys_material(const struct gms_group *group, const struct held_gmk *held)
{
    const struct gmk *gmk = group_keys_find_gmk(group->keys, held->id);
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
static bool may_key_temporary(const struct gms_group *group, const struct held_gmk *held)
{
    const char *id = held->temporary_id;
    if (!*id || !strcmp(id, group->id))
        return false;
    const struct gms_group *owner = gms_group_find(group->service, id);
    bool foreign = false;
    if (!owner)
        key_table_list(group->service->table, id, note_foreign, &foreign);
    return owner ? owner->server == group->server : !foreign;
}

/* Whether another group keeps that key alive for the temporary group. */
static bool is_shared(const struct gms_group *group, const struct held_gmk *held)
{
    const char *group_id = held->temporary_id;
    const struct gms_group *other;
    TAILQ_FOREACH (other, &group->service->groups, link) {
        const struct held_gmk *theirs = other != group ? find_held(other, held->id) : NULL;
        if (theirs && !theirs->until && !theirs->revoked &&
            (!strcmp(theirs->temporary_id, group_id) || !strcmp(other->id, group_id)))
            return true;
    }
    return false;
}

static bool install(const struct gms_group *group, const struct held_gmk *held,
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
    const char *groups[] = {group->id, held->temporary_id};
    const bool for_temporary =
        may_key_temporary(group, held) && !(held->until && is_shared(group, held));
    const bool added =
        key_table_add_gmk(group->service->table, &gmk, groups, 1 + for_temporary, error);
    explicit_bzero(&gmk, sizeof(gmk));
    return added;
}

/* After a change in `held`. */
static void reinstall(const struct gms_group *group, const struct held_gmk *held, bool store)
{
    const struct mc_key *material = keys_material(group, held);
    struct error error;
    if (material && store)
        gms_store_gmk(group->service->state, group->id, held, material);
    if (material && !install(group, held, material, &error))
        log_warning("%s", error.text);
}

static void wipe(struct gms_group *group, struct held_gmk *held)
{
    const struct gms_service *service = group->service;
    if (!held->revoked) {
        key_table_remove_gmk(service->table, group->id, held->id);
        if (may_key_temporary(group, held) && !is_shared(group, held))
            key_table_remove_gmk(service->table, held->temporary_id, held->id);
        gms_unstore_gmk(service->state, group->id, held->id);
    }
    struct held_gmk *last = &group->held[--group->held_count];
    memmove(held, held + 1, (last - held) * sizeof(*held));
    explicit_bzero(last, sizeof(*last));
}

static bool is_revoked(const struct gms_group *group, const struct held_gmk *held)
{
    struct daemon *daemon = group->service->daemon;
    return revocations_has(daemon, group->id, held->id) ||
           (*held->temporary_id && revocations_has(daemon, held->temporary_id, held->id));
}

bool keys_recognise(struct gms_group *group, const uint8_t digest[MESSAGE_DIGEST_SIZE])
{
    for (struct held_gmk *held = group->held; held < group->held + group->held_count; held++) {
        if (memcmp(held->digest, digest, MESSAGE_DIGEST_SIZE) != 0)
            continue;
        if (!held->revoked && !keys_material(group, held))
            return false;
        const bool was_withdrawn = held->until, was_stored = held->source == KEY_FROM_STATE;
        held->listed = true;
        held->until = 0;
        held->source = KEY_FROM_GMS;
        if (was_withdrawn || was_stored)
            reinstall(group, held, was_withdrawn);
        return true;
    }
    return false;
}

static void revoke_in(const struct gms_service *service, const char *group_id, uint32_t id)
{
    struct error error;
    if (!key_table_revoke_gmk(service->table, group_id, id, &error))
        log_error("%s", error.text);
    revocations_add(service->daemon, group_id, id);
    gms_unstore_gmk(service->state, group_id, id);
}

static void accept_revocation(struct gms_group *group, struct held_gmk *held,
                              const struct mc_key *material)
{
    struct gms_service *service = group->service;
    struct gms_server *server = group->server;
    held->revoked = true;
    if (server->config->members.count)
        held->revoked_material = *material;
    put_held(group, held);
    explicit_bzero(&held->revoked_material, sizeof(held->revoked_material));
    if (revocations_has(service->daemon, group->id, held->id))
        return;
    state_begin(service->state);
    revoke_in(service, group->id, held->id);
    if (may_key_temporary(group, held)) {
        revoke_in(service, held->temporary_id, held->id);
        const struct gms_group *other;
        TAILQ_FOREACH (other, &service->groups, link) {
            const struct held_gmk *theirs = find_held(other, held->id);
            if (theirs && !strcmp(theirs->temporary_id, held->temporary_id))
                revoke_in(service, other->id, held->id);
        }
    }
    state_end(service->state);
    keyring_drop_revoked(service->daemon->gateway->keyring);
    server->keys_revoked++;
    log_always("[gms %s] %s: GMK 0x%08x is revoked", server->section->name, group->id, held->id);
}

static bool is_issued_for(const struct mikey_key *key, const char *group_id)
{
    for (size_t i = 0; i < key->group_count; i++)
        if (!strcmp(key->groups[i], group_id))
            return true;
    return !key->group_count;
}

/* Rather than refuse the newest key, let go of the oldest that the GMS has not just listed. */
static void make_room(struct gms_group *group)
{
    for (size_t i = 0; group->held_count >= HELD_LIMIT && i < group->held_count; i++)
        if (!group->held[i].listed)
            wipe(group, &group->held[i]);
}

static enum gms_problem add(struct gms_group *group, const struct held_gmk *held,
                            const struct mc_key *material, struct error *error)
{
    const bool is_new = !find_held(group, held->id);
    if (is_new)
        make_room(group);
    if (is_new && group->held_count >= HELD_LIMIT) {
        error_set(error, "the group already has the limit of %d keys", HELD_LIMIT);
        return GMS_OVERSIZED;
    }
    if (!install(group, held, material, error))
        return GMS_DUPLICATE_ID;
    put_held(group, held);
    gms_store_gmk(group->service->state, group->id, held, material);
    group->server->keys_added += is_new;
    if (is_new)
        log_info("[gms %s] %s: got GMK 0x%08x%s%s", group->server->section->name, group->id,
                 held->id, *held->temporary_id ? " of " : "", held->temporary_id);
    return GMS_NO_PROBLEM;
}

enum gms_problem keys_accept(struct gms_group *group, const struct held_gmk *offer,
                             const struct mikey_key *key, struct error *error)
{
    struct held_gmk held = *offer;
    held.id = key->material.id;
    held.activation = key->activation ? key->activation : offer->issued;
    held.expiry = key->expiry;
    text_printable(held.name, sizeof(held.name), key->text ? key->text : "");
    const char *group_id = *held.temporary_id ? held.temporary_id : group->id;
    if (!is_issued_for(key, group_id)) {
        error_set(error, "GMK 0x%08x is for %s, and not for %s", held.id, key->groups[0], group_id);
        return GMS_WRONG_GROUP;
    }
    if (key->revoked) {
        accept_revocation(group, &held, &key->material);
        return GMS_NO_PROBLEM;
    }
    struct held_gmk *known = find_held(group, held.id);
    if (is_revoked(group, &held)) {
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
    return add(group, &held, &key->material, error);
}

/* When the notice's first key for that temporary group, or for none, can take over; or -1 if it
 * has messages for it but no usable key, which is no reason to give up another. */
static int64_t succession(const struct gms_group *group, const struct gms_notice *notice,
                          const char *temporary_id, int64_t now)
{
    int64_t first = INT64_MAX;
    for (const struct held_gmk *held = group->held; held < group->held + group->held_count; held++)
        if (held->listed && !held->revoked && !strcmp(held->temporary_id, temporary_id))
            first = MIN(first, MAX(held->activation, now));
    for (size_t i = 0; first == INT64_MAX && i < notice->key_count; i++) {
        const char *id = notice->sealed[i].temporary_id;
        if (!strcmp(id ? id : "", temporary_id))
            return -1;
    }
    return first == INT64_MAX ? now : first;
}

void keys_withdraw_unlisted(struct gms_group *group, const struct gms_notice *notice)
{
    const int64_t now = time(NULL);
    for (size_t i = group->held_count; i--;) {
        struct held_gmk *held = &group->held[i];
        if (held->listed || (held->until && !held->revoked))
            continue;
        const int64_t from =
            held->revoked ? now : succession(group, notice, held->temporary_id, now);
        if (from < 0)
            continue;
        if (held->revoked || held->activation > now) {
            wipe(group, held);
            continue;
        }
        held->until = from + (group->server->config->overlap + SECOND - 1) / SECOND;
        reinstall(group, held, true);
    }
}

void keys_sweep(struct gms_group *group, int64_t now)
{
    for (size_t i = group->held_count; i--;) {
        struct held_gmk *held = &group->held[i];
        if (!held->revoked && (has_ended(held, now) || !keys_material(group, held)))
            wipe(group, held);
    }
}

void keys_forget(struct gms_group *group)
{
    while (group->held_count)
        wipe(group, &group->held[group->held_count - 1]);
}

static bool restore(void *context, const char *group_id, const struct held_gmk *held,
                    const struct mc_key *material)
{
    struct gms_group *group = gms_group_find(context, group_id);
    struct error error;
    if (!group || is_revoked(group, held) || has_ended(held, time(NULL)))
        return false;
    if (!install(group, held, material, &error)) {
        log_warning("a stored key is left out: %s", error.text);
        return false;
    }
    put_held(group, held);
    return true;
}

bool keys_restore(struct gms_service *service, struct error *error)
{
    return gms_restore_gmks(service->state, restore, service, error);
}
