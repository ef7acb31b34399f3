#include "lib/control/gateway/keyring.h"

#include "base/log.h"
#include "base/memory.h"

enum { REFUSALS_LOGGED = 10 }; /* in one reload */

struct keyring {
    struct key_table *table;
    struct section_index keys; /* those that are in the table */

    /* A change in progress. Each list holds its sections. */
    struct section_list coming, going;
    size_t installed; /* of `coming` */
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

/* In those of its groups that have not revoked it. */
static bool install_gmk(struct keyring *keyring, const struct key_config *key, struct error *error)
{
    const char **groups = memory_zeroed(key->groups.count * sizeof(*groups));
    size_t count = 0;
    for (size_t i = 0; i < key->groups.count; i++)
        if (!is_revoked(keyring, key->groups.items[i], key->gmk.material.id))
            groups[count++] = key->groups.items[i];
    const bool added = !count || key_table_add_gmk(keyring->table, &key->gmk, groups, count, error);
    free(groups);
    return added;
}

static bool install(struct keyring *keyring, const struct section *section, struct error *error)
{
    struct key_config *key = section->values;
    key->gmk.source = key->link.source = section->file ? KEY_FROM_FILE : KEY_FROM_SOCKET;
    if (section->type == &gmk_section ? install_gmk(keyring, key, error)
                                      : key_table_add_link_key(keyring->table, &key->link, error))
        return true;
    section_blame(section, NULL, error);
    return false;
}

struct gmk_search {
    const struct gmk *gmk;
    const char *group_id;
    bool found;
};

static void match_gmk(void *context, const struct key_summary *key)
{
    struct gmk_search *search = context;
    search->found |= key->id == search->gmk->material.id && !key->revoked &&
                     !strcmp(key->name, search->gmk->name) &&
                     !strcmp(key->group_id, search->group_id);
}

/* False once the key has been revoked, or added again by somebody else. */
static bool group_has(const struct keyring *keyring, const char *group_id, const struct gmk *gmk)
{
    struct gmk_search search = {.gmk = gmk, .group_id = group_id};
    key_table_list(keyring->table, group_id, match_gmk, &search);
    return search.found;
}

static bool covers(const struct section *section, const char *group_id, uint32_t id)
{
    if (!section || section->type != &gmk_section)
        return false;
    const struct key_config *key = section->values;
    for (size_t i = 0; key->gmk.material.id == id && i < key->groups.count; i++)
        if (!strcmp(key->groups.items[i], group_id))
            return true;
    return false;
}

/* Leaves what `heir`, which has the same name or is NULL, has taken over. */
static void uninstall(struct keyring *keyring, const struct section *section,
                      const struct section *heir)
{
    const struct key_config *key = section->values;
    if (section->type != &gmk_section && (!heir || heir->type == &gmk_section))
        key_table_remove_link_key(keyring->table, section->name);
    for (size_t i = 0; i < key->groups.count; i++) {
        const char *group_id = key->groups.items[i];
        if (!covers(heir, group_id, key->gmk.material.id) &&
            group_has(keyring, group_id, &key->gmk))
            key_table_remove_gmk(keyring->table, group_id, key->gmk.material.id);
    }
}

/* The table refuses a second key with one GMK-ID, or with one SLN and keyset. */
static bool obstructs(const struct section *old, const struct section *next)
{
    const struct key_config *a = old->values, *b = next->values;
    if (old->type != next->type)
        return false;
    if (old->type == &gmk_section)
        return a->gmk.material.id == b->gmk.material.id &&
               (memcmp(&a->key, &b->key, sizeof(a->key)) != 0 ||
                memcmp(&a->rand, &b->rand, sizeof(a->rand)) != 0);
    return old->type == &p25_section && a->link.p25.sln && a->link.p25.sln == b->link.p25.sln &&
           a->link.p25.keyset == b->link.p25.keyset && strcmp(old->name, next->name) != 0;
}

static bool install_coming(struct keyring *keyring, struct error *error)
{
    for (; keyring->installed < keyring->coming.count; keyring->installed++) {
        const struct section *key = keyring->coming.items[keyring->installed];
        if (install(keyring, key, error))
            continue;
        for (size_t i = 0; i < keyring->going.count; i++)
            if (obstructs(keyring->going.items[i], key))
                uninstall(keyring, keyring->going.items[i], NULL);
        if (!install(keyring, key, error)) {
            keyring_abandon(keyring);
            return false;
        }
    }
    return true;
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
    return install_coming(keyring, error);
}

size_t keyring_refused(const struct keyring *keyring)
{
    return keyring->refused;
}

static void end_change(struct keyring *keyring)
{
    section_list_clear(&keyring->coming);
    section_list_clear(&keyring->going);
    keyring->installed = 0;
}

size_t keyring_commit(struct keyring *keyring)
{
    size_t changed = keyring->coming.count;
    for (size_t i = 0; i < keyring->going.count; i++)
        section_index_remove(&keyring->keys, keyring->going.items[i]);
    for (size_t i = 0; i < keyring->coming.count; i++)
        section_index_add(&keyring->keys, keyring->coming.items[i]);
    for (size_t i = 0; i < keyring->going.count; i++) {
        const struct section *heir =
            section_index_find(&keyring->keys, keyring->going.items[i]->name);
        uninstall(keyring, keyring->going.items[i], heir);
        changed += !heir;
    }
    end_change(keyring);
    return changed;
}

void keyring_abandon(struct keyring *keyring)
{
    /* Putting the old keys back first reclaims those that the new ones merely renamed. */
    struct error error;
    for (size_t i = 0; i < keyring->going.count; i++)
        install(keyring, keyring->going.items[i], &error);
    for (size_t i = 0; i < keyring->installed; i++) {
        const struct section *key = keyring->coming.items[i],
                             *old = section_index_find(&keyring->keys, key->name);
        uninstall(keyring, key, old && !obstructs(key, old) ? old : NULL);
    }
    for (size_t i = 0; i < keyring->going.count; i++)
        if (!install(keyring, keyring->going.items[i], &error))
            log_warning("a key was not restored: %s", error.text);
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
    if (!install_coming(keyring, error))
        return false;
    keyring_commit(keyring);
    return true;
}

bool keyring_remove(struct keyring *keyring, const char *name)
{
    struct section *key = section_index_find(&keyring->keys, name);
    if (key) {
        uninstall(keyring, key, NULL);
        section_index_remove(&keyring->keys, key);
    }
    return key != NULL;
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
