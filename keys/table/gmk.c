/* Changing groups and their GMKs, on the control thread. */
#include <nettle/memops.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/secret.h"
#include "keys/table/private.h"

static size_t bucket_of(const char *group_id)
{
    return chain_hash(group_id, false) % GROUP_BUCKETS;
}

static struct group_keys *group_at(struct chain_link *const *place)
{
    return CHAIN_ENTRY(*place, struct group_keys, link);
}

static struct group_keys *find_group(const struct key_table *table, const char *group_id)
{
    struct group_keys *group = group_at(&table->groups[bucket_of(group_id)]);
    while (group && strcmp(group->id, group_id) != 0)
        group = group_at(&group->link.next);
    return group;
}

/* The group after `group`, or with NULL the first. */
static struct group_keys *next_group(const struct key_table *table, const struct group_keys *group)
{
    if (group && group->link.next)
        return group_at(&group->link.next);
    for (size_t bucket = group ? bucket_of(group->id) + 1 : 0; bucket < GROUP_BUCKETS; bucket++)
        if (table->groups[bucket])
            return group_at(&table->groups[bucket]);
    return NULL;
}

struct group_keys *key_table_hold_group(struct key_table *table, const char *group_id)
{
    struct group_keys *group = find_group(table, group_id);
    if (!group) {
        const size_t id_size = strlen(group_id) + 1;
        group = id_size <= GROUP_ID_MAX ? calloc(1, sizeof(*group) + id_size) : NULL;
        if (!group)
            return NULL;
        group->table = table;
        group->private_call = !strncmp(group_id, PRIVATE_CALL_PREFIX, strlen(PRIVATE_CALL_PREFIX));
        memcpy(group->id, group_id, id_size);
        chain_prepend(&table->groups[bucket_of(group_id)], &group->link);
    }
    group->holds++;
    return group;
}

static struct group_keys *hold_or_explain(struct key_table *table, const char *group_id,
                                          struct error *error)
{
    struct group_keys *group = key_table_hold_group(table, group_id);
    if (!group && strlen(group_id) >= GROUP_ID_MAX)
        error_set(error, "a group ID has at most %d octets", GROUP_ID_MAX - 1);
    else if (!group)
        error_set(error, "no memory for group %s", group_id);
    return group;
}

/* Readers reach a group only through a hold, so this needs no grace period. */
static void free_if_unused(struct key_table *table, struct group_keys *group)
{
    if (group->holds || group->gmks || group->clear)
        return;
    chain_remove(&table->groups[bucket_of(group->id)], &group->link);
    free(group);
}

void key_table_release_group(struct key_table *table, struct group_keys *keys)
{
    if (!keys)
        return;
    keys->holds--;
    free_if_unused(table, keys);
}

void gmks_destroy_groups(struct key_table *table)
{
    for (struct group_keys *group = next_group(table, NULL), *next; group; group = next) {
        next = next_group(table, group);
        key_table_retire(table, group->gmks);
        free(group);
    }
}

static struct gmk_set *create_set(unsigned capacity)
{
    return shared_block_create(sizeof(struct gmk_set) + capacity * sizeof(struct gmk));
}

static void publish_set(struct group_keys *group, struct gmk_set *set)
{
    struct gmk_set *old = group->gmks;
    PUBLISH(group->gmks, set);
    key_table_retire(group->table, old);
}

/* As the draft would leave them. */
static const struct gmk_set *keys_of(const struct group_keys *group)
{
    return group->drafted ? group->draft : group->gmks;
}

static void free_unpublished(struct gmk_set *set)
{
    if (set)
        secret_free(set, set->block.size);
}

static void draft_set(struct group_keys *group, struct gmk_set *set)
{
    if (!group->drafted) {
        group->drafted = true;
        group->holds++;
        group->next_drafted = group->table->draft.groups;
        group->table->draft.groups = group;
    }
    free_unpublished(group->draft);
    group->draft = set;
}

static unsigned count_keys(const struct gmk_set *set, bool revoked)
{
    unsigned count = 0;
    for (unsigned i = 0; set && i < set->count; i++)
        count += set->keys[i].revoked == revoked;
    return count;
}

static bool same_material(const struct mc_key *a, const struct mc_key *b)
{
    return memeql_sec(a->key, b->key, MC_KEY_SIZE) && a->rand_size == b->rand_size &&
           memeql_sec(a->rand, b->rand, a->rand_size);
}

static bool may_add(const struct group_keys *group, const struct gmk *gmk, struct error *error)
{
    const uint32_t id = gmk->material.id;
    const struct gmk *held = group_find_gmk(keys_of(group), id);
    const struct gmk *common = group_find_gmk(keys_of(group->table->every_group), id);
    if (gmk->revoked)
        return true;
    if ((held && held->revoked) || (common && common->revoked))
        return failure(error, "GMK 0x%08x has been revoked for %s", id, group->id);
    if (held && !same_material(&held->material, &gmk->material))
        return failure(error, "%s already has another GMK with ID 0x%08x", group->id, id);
    if (!held && count_keys(keys_of(group), false) >= GROUP_MAX_GMKS)
        return failure(error, "%s already has %d GMKs: remove one", group->id, GROUP_MAX_GMKS);
    return true;
}

/* To forget this revocation would give the group a key that is held for every group. */
static bool hides_common_key(const struct group_keys *group, const struct gmk *revocation)
{
    const struct gmk *common =
        group_find_gmk(group->table->every_group->gmks, revocation->material.id);
    return common && !common->revoked;
}

/* A copy of the group's set with the key in it. A revocation goes last, and keeps no secret. */
static struct gmk_set *set_with(const struct group_keys *group, const struct gmk *gmk)
{
    const struct gmk_set *old = keys_of(group);
    struct gmk_set *set = create_set(gmk_set_count(old) + 1);
    if (!set)
        return NULL;
    const struct gmk *held = group_find_gmk(old, gmk->material.id);
    bool forget_one =
        gmk->revoked && !(held && held->revoked) && count_keys(old, true) >= GROUP_MAX_REVOKED;
    struct gmk *place = NULL;
    for (unsigned i = 0; old && i < old->count; i++) {
        const struct gmk *key = &old->keys[i];
        if (key == held && !gmk->revoked) {
            place = &set->keys[set->count++];
        } else if (key->revoked && forget_one && !hides_common_key(group, key)) {
            forget_one = false;
        } else if (key != held) {
            set->keys[set->count++] = *key;
        }
    }
    if (!place)
        place = &set->keys[set->count++];
    *place = *gmk;
    place->name[KEY_NAME_MAX - 1] = '\0';
    if (gmk->revoked)
        place->material = (struct mc_key){.id = gmk->material.id};
    place->serial = key_serial_of_mc_key(group->table, KEY_GMK, &place->material);
    return set;
}

/* Past the last if the group's readers do not have that key. */
static unsigned published_place(const struct group_keys *group, const struct gmk *gmk)
{
    unsigned place = 0;
    while (place < gmk_set_count(group->gmks) && group->gmks->keys[place].serial != gmk->serial)
        place++;
    return place;
}

/* The order decides which key is sent with, so a key that comes back takes its old place. */
static void restore_place(const struct group_keys *group, struct gmk_set *set)
{
    struct gmk *at = &set->keys[set->count - 1], last = *at;
    const unsigned place = published_place(group, &last);
    for (; at > set->keys && published_place(group, at - 1) > place; at--)
        *at = at[-1];
    *at = last;
    explicit_bzero(&last, sizeof(last));
}

static bool draft_with(struct group_keys *group, const struct gmk *gmk, struct error *error)
{
    struct gmk_set *set = set_with(group, gmk);
    if (!set)
        return failure(error, "no memory for the keys of %s", group->id);
    if (!gmk->revoked)
        restore_place(group, set);
    draft_set(group, set);
    return true;
}

bool key_draft_add_gmk(struct key_table *table, const struct gmk *gmk, const char *group_id,
                       struct error *error)
{
    if (gmk->material.rand_size > MC_RAND_MAX)
        return failure(error, "a RAND has at most %d octets", MC_RAND_MAX);
    struct group_keys *group = hold_or_explain(table, group_id, error);
    const bool added = group && may_add(group, gmk, error) && draft_with(group, gmk, error);
    key_table_release_group(table, group);
    return added;
}

const struct gmk *key_draft_find_gmk(const struct key_table *table, const char *group_id,
                                     uint32_t id)
{
    const struct group_keys *group = find_group(table, group_id);
    return group ? group_find_gmk(keys_of(group), id) : NULL;
}

bool key_draft_drops_gmk(const struct key_table *table, const char *group_id, uint32_t id)
{
    const struct group_keys *group = find_group(table, group_id);
    return group && group_find_gmk(group->gmks, id) && !group_find_gmk(keys_of(group), id);
}

/* The keys for every group that are to stay or come, after those that are to go. */
static struct gmk_set *old_and_new(const struct group_keys *common)
{
    const struct gmk_set *old = common->gmks, *next = common->draft;
    struct gmk_set *set = memory_checked(create_set(gmk_set_count(old) + gmk_set_count(next)));
    for (unsigned i = 0; i < gmk_set_count(old); i++)
        if (!group_find_gmk(next, old->keys[i].material.id))
            set->keys[set->count++] = old->keys[i];
    for (unsigned i = 0; i < gmk_set_count(next); i++)
        set->keys[set->count++] = next->keys[i];
    return set;
}

static void end_group_draft(struct group_keys *group, bool publish)
{
    if (publish)
        publish_set(group, group->draft);
    else
        free_unpublished(group->draft);
    group->draft = NULL;
    group->drafted = false;
    key_table_release_group(group->table, group);
}

/* A key may be moving to or from the set for every group, so that set gains first and loses last.
 */
void gmks_end_draft(struct key_table *table, bool publish)
{
    struct group_keys *common = table->every_group;
    if (publish && common->drafted)
        publish_set(common, old_and_new(common));
    for (struct group_keys *group = table->draft.groups, *next; group; group = next) {
        next = group->next_drafted;
        if (group != common)
            end_group_draft(group, publish);
    }
    if (common->drafted)
        end_group_draft(common, publish);
    table->draft.groups = NULL;
}

/* In each group that has a key of its own with that ID. */
static bool revoke_everywhere(struct key_table *table, uint32_t id, struct error *error)
{
    for (struct group_keys *group = next_group(table, NULL); group;
         group = next_group(table, group)) {
        const struct gmk *held = group_find_gmk(group->gmks, id);
        if (!held || held->revoked)
            continue;
        struct gmk revocation = *held;
        revocation.revoked = true;
        revocation.material = (struct mc_key){.id = id};
        struct gmk_set *set = set_with(group, &revocation);
        if (!set)
            return failure(error, "no memory for the keys of %s", group->id);
        publish_set(group, set);
    }
    return true;
}

bool key_table_add_gmk(struct key_table *table, const struct gmk *gmk, const char *const *group_ids,
                       size_t group_count, struct error *error)
{
    if (!group_count)
        return failure(error, "GMK 0x%08x is for no group", gmk->material.id);
    bool done = true, for_every_group = false;
    for (size_t i = 0; done && i < group_count; i++) {
        done = key_draft_add_gmk(table, gmk, group_ids[i], error);
        for_every_group |= !strcmp(group_ids[i], EVERY_GROUP);
    }
    gmks_end_draft(table, done);
    if (done && gmk->revoked && for_every_group)
        done = revoke_everywhere(table, gmk->material.id, error);
    key_table_commit(table);
    return done;
}

bool key_table_revoke_gmk(struct key_table *table, const char *group_id, uint32_t id,
                          struct error *error)
{
    if (!group_id) {
        const bool done = revoke_everywhere(table, id, error);
        key_table_commit(table);
        return done;
    }
    const struct group_keys *group = find_group(table, group_id);
    const struct gmk *held = group_keys_find_gmk(group ? group : table->every_group, id);
    struct gmk revocation = held ? *held : (struct gmk){.source = KEY_FROM_GMS};
    revocation.revoked = true;
    revocation.material = (struct mc_key){.id = id};
    return key_table_add_gmk(table, &revocation, &group_id, 1, error);
}

/* A NULL ID selects every key. */
static bool is_selected(const struct gmk *gmk, const uint32_t *id)
{
    return !gmk->revoked && (!id || *id == gmk->material.id);
}

/* Returns how many are selected. If any are, `*rest` becomes a copy of the others. */
static size_t set_without(const struct gmk_set *old, const uint32_t *id, struct gmk_set **rest)
{
    const unsigned count = gmk_set_count(old);
    unsigned removed = 0;
    for (unsigned i = 0; i < count; i++)
        removed += is_selected(&old->keys[i], id);
    if (!removed)
        return 0;
    /* Without memory the group loses all of its keys, rather than keep one that must go. */
    struct gmk_set *set = *rest = removed < count ? create_set(count - removed) : NULL;
    for (unsigned i = 0; set && i < count; i++)
        if (!is_selected(&old->keys[i], id))
            set->keys[set->count++] = old->keys[i];
    return removed;
}

void key_draft_remove_gmk(struct key_table *table, const char *group_id, uint32_t id)
{
    struct group_keys *group = find_group(table, group_id);
    struct gmk_set *rest;
    if (group && set_without(keys_of(group), &id, &rest))
        draft_set(group, rest);
}

static size_t remove_from_group(struct group_keys *group, const uint32_t *id)
{
    struct gmk_set *rest;
    const size_t removed = set_without(group->gmks, id, &rest);
    if (removed) {
        publish_set(group, rest);
        free_if_unused(group->table, group);
    }
    return removed;
}

static size_t remove_everywhere(struct key_table *table, const uint32_t *id)
{
    size_t removed = 0;
    for (struct group_keys *group = next_group(table, NULL), *next; group; group = next) {
        next = next_group(table, group);
        removed += remove_from_group(group, id);
    }
    return removed;
}

size_t key_table_remove_gmk(struct key_table *table, const char *group_id, uint32_t id)
{
    struct group_keys *group = group_id ? find_group(table, group_id) : NULL;
    if (group_id && !group)
        return 0;
    const size_t removed = group ? remove_from_group(group, &id) : remove_everywhere(table, &id);
    key_table_commit(table);
    return removed;
}

size_t gmks_zeroize(struct key_table *table)
{
    return remove_everywhere(table, NULL);
}

bool key_table_set_clear(struct key_table *table, const char *group_id, bool clear,
                         struct error *error)
{
    struct group_keys *group = hold_or_explain(table, group_id, error);
    if (!group)
        return false;
    PUBLISH(group->clear, clear);
    key_table_release_group(table, group);
    key_table_commit(table);
    return true;
}

static void list_group(const struct group_keys *group, const struct gmk_set *overriding,
                       key_visitor *visit, void *context)
{
    for (unsigned i = 0; !group->private_call && i < gmk_set_count(group->gmks); i++) {
        const struct gmk *gmk = &group->gmks->keys[i];
        if (group_find_gmk(overriding, gmk->material.id))
            continue;
        visit(context, &(struct key_summary){.kind = KEY_GMK,
                                             .name = gmk->name,
                                             .source = gmk->source,
                                             .id = gmk->material.id,
                                             .algorithm = srtp_suite_names[SRTP_AES_128_GCM],
                                             .group_id = group->id,
                                             .activation = gmk->activation,
                                             .expiry = gmk->expiry,
                                             .revoked = gmk->revoked});
    }
}

void gmks_list(const struct key_table *table, const char *group_id, key_visitor *visit,
               void *context)
{
    if (!group_id) {
        for (const struct group_keys *group = next_group(table, NULL); group;
             group = next_group(table, group))
            list_group(group, NULL, visit, context);
        return;
    }
    const struct group_keys *group = find_group(table, group_id);
    if (group)
        list_group(group, NULL, visit, context);
    list_group(table->every_group, group ? group->gmks : NULL, visit, context);
}
