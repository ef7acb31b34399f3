#include "lib/control/gateway/keyring.h"

#include "base/log.h"
#include "base/memory.h"
#include "keys/table/draft.h"

enum { REFUSALS_LOGGED = 10 }; /* in one reload */

struct keyring {
    struct key_table *table;
    struct section_index keys; /* those that are in the table */

    /* A change in progress. Each list holds its sections. */
    struct section_list coming, going;
    size_t refused;

    revocation_test *is_revoked;
    void *revocations;
};

struct revocation_search {
    uint32_t id;
    bool found;
};

static void match_revocation(void *context, const struct key_summary *key)
{
    struct revocation_search *search = context;
    search->found |= key->id == search->id && key->revoked;
}

static bool is_revoked(const struct keyring *keyring, const char *group_id, uint32_t id)
{
    struct revocation_search search = {.id = id};
    key_table_list(keyring->table, group_id, match_revocation, &search);
    return search.found ||
           (keyring->is_revoked && keyring->is_revoked(keyring->revocations, group_id, id));
}

/* The first of a GMK's groups that has revoked it, or that has not; or NULL. */
static const char *first_group(const struct keyring *keyring, const struct section *section,
                               bool revoked)
{
    const struct key_config *key = section->values;
    for (size_t i = 0; i < key->groups.count; i++)
        if (is_revoked(keyring, key->groups.items[i], key->gmk.material.id) == revoked)
            return key->groups.items[i];
    return NULL;
}

static bool is_void(const struct keyring *keyring, const struct section *section)
{
    return section->type == &gmk_section && !first_group(keyring, section, false);
}

/* False, with the reason, if any of its groups has revoked it. */
static bool check_not_revoked(const struct keyring *keyring, const struct section *section,
                              struct error *error)
{
    const struct key_config *key = section->values;
    const char *group_id = first_group(keyring, section, true);
    return !group_id || section_failure(section, NULL, error, "GMK 0x%08x has been revoked for %s",
                                        key->gmk.material.id, group_id);
}

/* A GMK goes to those of its groups that have not revoked it. */
static bool draft_addition(struct keyring *keyring, const struct section *section,
                           struct error *error)
{
    struct key_config *key = section->values;
    key->gmk.source = key->link.source = section->file ? KEY_FROM_FILE : KEY_FROM_SOCKET;
    bool good =
        section->type == &gmk_section || key_draft_add_link_key(keyring->table, &key->link, error);
    for (size_t i = 0; good && i < key->groups.count; i++)
        good = is_revoked(keyring, key->groups.items[i], key->gmk.material.id) ||
               key_draft_add_gmk(keyring->table, &key->gmk, key->groups.items[i], error);
    if (!good)
        section_blame(section, NULL, error);
    return good;
}

/* A GMK that somebody else has added since is theirs, and stays. */
static void draft_removal(struct keyring *keyring, const struct section *section)
{
    const struct key_config *key = section->values;
    if (section->type != &gmk_section)
        key_draft_remove_link_key(keyring->table, section->name);
    for (size_t i = 0; i < key->groups.count; i++) {
        const char *group_id = key->groups.items[i];
        const struct gmk *held = key_draft_find_gmk(keyring->table, group_id, key->gmk.material.id);
        if (held && !strcmp(held->name, key->gmk.name))
            key_draft_remove_gmk(keyring->table, group_id, key->gmk.material.id);
    }
}

/* Two sections may give one GMK to one group, which keeps it until both have gone. */
static bool draft_shared_gmks(struct keyring *keyring, const struct section_index *going,
                              struct error *error)
{
    struct section_list all = section_index_list(&keyring->keys);
    bool good = true;
    for (size_t i = 0; good && i < all.count; i++) {
        const struct key_config *key = all.items[i]->values;
        for (size_t j = 0; good && j < key->groups.count; j++)
            if (key_draft_drops_gmk(keyring->table, key->groups.items[j], key->gmk.material.id) &&
                !section_index_find(going, all.items[i]->name))
                good = key_draft_add_gmk(keyring->table, &key->gmk, key->groups.items[j], error);
    }
    section_list_clear(&all);
    return good;
}

/* Puts the change in the table's draft, or else abandons it. */
static bool draft_change(struct keyring *keyring, struct error *error)
{
    struct section_index going_gmks = {0};
    for (size_t i = 0; i < keyring->going.count; i++) {
        draft_removal(keyring, keyring->going.items[i]);
        if (keyring->going.items[i]->type == &gmk_section)
            section_index_add(&going_gmks, keyring->going.items[i]);
    }
    bool good = !going_gmks.root || draft_shared_gmks(keyring, &going_gmks, error);
    section_index_clear(&going_gmks);
    for (size_t i = 0; good && i < keyring->coming.count; i++)
        good = draft_addition(keyring, keyring->coming.items[i], error);
    if (!good)
        keyring_abandon(keyring);
    return good;
}

static bool is_same(const struct section *old, const struct section *next)
{
    return old && old->type == next->type && !old->file == !next->file &&
           !section_difference(old, next);
}

static struct section *find_in_config(const struct config *config, const char *name)
{
    struct section *found = NULL;
    for (enum key_kind kind = 0; kind < KEY_KIND_COUNT && !found; kind++)
        found = config_find(config, key_sections[kind], name);
    return found;
}

/* Returns whether the file had a key of that name before. */
static bool plan_key(struct keyring *keyring, struct section *key)
{
    struct section *old = section_index_find(&keyring->keys, key->name);
    if (is_same(old, key))
        return true;
    struct error why;
    if (!check_not_revoked(keyring, key, &why) && ++keyring->refused <= REFUSALS_LOGGED)
        log_warning("%s, and stays so", why.text);
    if (old)
        section_list_append(&keyring->going, old);
    if (!is_void(keyring, key))
        section_list_append(&keyring->coming, key);
    return old && old->file;
}

/* Searching is most of the cost of a large reload, so it stops once the count is right. */
static void plan_removals(struct keyring *keyring, const struct config *config, size_t still_named)
{
    struct section_list all = section_index_list(&keyring->keys);
    size_t missing = 0;
    for (size_t i = 0; i < all.count; i++)
        missing += all.items[i]->file != NULL;
    missing -= still_named;
    for (size_t i = 0; missing && i < all.count; i++) {
        if (all.items[i]->file && !find_in_config(config, all.items[i]->name)) {
            section_list_append(&keyring->going, all.items[i]);
            missing--;
        }
    }
    section_list_clear(&all);
}

bool keyring_prepare(struct keyring *keyring, const struct config *config, struct error *error)
{
    size_t still_named = 0;
    keyring->refused = 0;
    for (enum key_kind kind = 0; kind < KEY_KIND_COUNT; kind++) {
        const struct section_list keys = config_sections(config, key_sections[kind]);
        for (size_t i = 0; i < keys.count; i++)
            still_named += plan_key(keyring, keys.items[i]);
    }
    plan_removals(keyring, config, still_named);
    return draft_change(keyring, error);
}

size_t keyring_refused(const struct keyring *keyring)
{
    return keyring->refused;
}

static void end_change(struct keyring *keyring)
{
    section_list_clear(&keyring->coming);
    section_list_clear(&keyring->going);
}

void keyring_publish(struct keyring *keyring)
{
    key_draft_publish(keyring->table);
}

size_t keyring_commit(struct keyring *keyring)
{
    keyring_publish(keyring);
    size_t changed = keyring->coming.count;
    for (size_t i = 0; i < keyring->going.count; i++)
        section_index_remove(&keyring->keys, keyring->going.items[i]);
    for (size_t i = 0; i < keyring->coming.count; i++)
        section_index_add(&keyring->keys, keyring->coming.items[i]);
    for (size_t i = 0; i < keyring->going.count; i++)
        changed += !section_index_find(&keyring->keys, keyring->going.items[i]->name);
    end_change(keyring);
    return changed;
}

void keyring_abandon(struct keyring *keyring)
{
    key_draft_discard(keyring->table);
    end_change(keyring);
}

bool keyring_add(struct keyring *keyring, struct section *key, struct error *error)
{
    struct section *old = section_index_find(&keyring->keys, key->name);
    if (old && old->type != key->type)
        return section_failure(key, NULL, error, "a [%s] key has this name", old->type->kind);
    if (!check_not_revoked(keyring, key, error))
        return false;
    if (old)
        section_list_append(&keyring->going, old);
    section_list_append(&keyring->coming, key);
    if (!draft_change(keyring, error))
        return false;
    keyring_commit(keyring);
    return true;
}

bool keyring_remove(struct keyring *keyring, const char *name)
{
    struct section *key = section_index_find(&keyring->keys, name);
    if (!key)
        return false;
    section_list_append(&keyring->going, key);
    /* Whatever becomes of another section's copy, this key must go. */
    struct error error;
    if (!draft_change(keyring, &error)) {
        log_warning("%s", error.text);
        section_list_append(&keyring->going, key);
        draft_removal(keyring, key);
    }
    keyring_commit(keyring);
    return true;
}

size_t keyring_zeroize(struct keyring *keyring, unsigned kinds)
{
    struct section_list all = section_index_list(&keyring->keys);
    for (size_t i = 0; i < all.count; i++)
        for (enum key_kind kind = 0; kind < KEY_KIND_COUNT; kind++)
            if (kinds & KEY_KIND_BIT(kind) && all.items[i]->type == key_sections[kind])
                section_index_remove(&keyring->keys, all.items[i]);
    section_list_clear(&all);
    return key_table_zeroize(keyring->table, kinds);
}

void keyring_heed(struct keyring *keyring, revocation_test *test, void *context)
{
    keyring->is_revoked = test;
    keyring->revocations = context;
}

void keyring_drop_revoked(struct keyring *keyring)
{
    struct section_list all = section_index_list(&keyring->keys);
    for (size_t i = 0; i < all.count; i++)
        if (is_void(keyring, all.items[i]))
            section_index_remove(&keyring->keys, all.items[i]);
    section_list_clear(&all);
}

struct keyring *keyring_create(struct key_table *table)
{
    struct keyring *keyring = memory_zeroed(sizeof(*keyring));
    keyring->table = table;
    return keyring;
}

void keyring_destroy(struct keyring *keyring)
{
    if (!keyring)
        return;
    end_change(keyring);
    section_index_clear(&keyring->keys);
    free(keyring);
}
