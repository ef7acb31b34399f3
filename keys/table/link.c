/* Link keys: one node a key, on up to three hash chains that readers walk without a lock. */
#include <nettle/memops.h>
#include <search.h>
#include <string.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "keys/table/aes.h"
#include "keys/table/private.h"

#define SLN_PREFIX "sln:"

enum { NO_BUCKET = -1, DES_KEY_OCTETS = 8 };

static struct link_node *first_node(const struct key_table *table, enum link_index index,
                                    uint32_t hash)
{
    return CHAIN_ENTRY(table->links[index][hash % LINK_BUCKETS], struct link_node, chains[index]);
}

static struct link_node *next_node(const struct link_node *node, enum link_index index)
{
    return CHAIN_ENTRY(node->chains[index].next, struct link_node, chains[index]);
}

static struct link_node *find_named(const struct key_table *table, const char *name)
{
    struct link_node *node = first_node(table, BY_NAME, chain_hash(name, false));
    while (node && strcmp(node->key.name, name) != 0)
        node = next_node(node, BY_NAME);
    return node;
}

static const struct link_key *find_in_keyset(const struct key_table *table, uint16_t sln,
                                             uint8_t keyset)
{
    const struct link_node *node = first_node(table, BY_SLN, sln);
    while (node && (node->key.p25.sln != sln || node->key.p25.keyset != keyset))
        node = next_node(node, BY_SLN);
    return node ? &node->key : NULL;
}

/* 0 unless the name is "sln:N". */
static uint16_t sln_in_name(const char *name)
{
    uint64_t sln;
    if (strncasecmp(name, SLN_PREFIX, strlen(SLN_PREFIX)) != 0 ||
        !text_to_number(name + strlen(SLN_PREFIX), UINT16_MAX, &sln))
        return 0;
    return (uint16_t)sln;
}

const struct link_key *group_keys_find_link(const struct group_keys *keys, enum key_kind kind,
                                            const char *name)
{
    const struct key_table *table = keys->table;
    const uint16_t sln = kind == KEY_P25 ? sln_in_name(name) : 0;
    if (sln) {
        const struct link_key *key = find_in_keyset(table, sln, key_table_active_keyset(table));
        return key ? key : find_in_keyset(table, sln, 0);
    }
    const struct link_node *node = find_named(table, name);
    return node && node->key.kind == kind ? &node->key : NULL;
}

const struct link_key *group_keys_find_p25(const struct group_keys *keys, const char *name,
                                           uint8_t algorithm, uint16_t id)
{
    const struct link_key *own = group_keys_find_link(keys, KEY_P25, name);
    if (own && own->p25.algorithm == algorithm && own->p25.id == id)
        return own;
    const uint16_t sln = own ? own->p25.sln : sln_in_name(name);
    const struct link_key *other = NULL;
    for (const struct link_node *node = first_node(keys->table, BY_P25_ID, id); node;
         node = next_node(node, BY_P25_ID)) {
        const struct p25_key *p25 = &node->key.p25;
        if (p25->algorithm != algorithm || p25->id != id)
            continue;
        if (sln && p25->sln == sln)
            return &node->key;
        other = other ? other : &node->key;
    }
    return other;
}

uint8_t key_table_active_keyset(const struct key_table *table)
{
    return PUBLISHED(table->active_keyset);
}

/* The rest is for the control thread. */

void key_table_set_active_keyset(struct key_table *table, uint8_t keyset)
{
    PUBLISH(table->active_keyset, keyset);
    key_table_commit(table);
}

static int bucket_of(const struct link_node *node, enum link_index index)
{
    const struct link_key *key = &node->key;
    if (index == BY_NAME)
        return chain_hash(key->name, false) % LINK_BUCKETS;
    if (key->kind != KEY_P25 || (index == BY_SLN && !key->p25.sln))
        return NO_BUCKET;
    return (index == BY_SLN ? key->p25.sln : key->p25.id) % LINK_BUCKETS;
}

/* At the end of each chain, and before the node that it replaces is taken out. So a reader part of
 * the way along finds one of them. */
static void append_node(struct key_table *table, struct link_node *node)
{
    for (enum link_index index = 0; index < LINK_INDEX_COUNT; index++) {
        const int bucket = bucket_of(node, index);
        if (bucket != NO_BUCKET)
            chain_append(&table->links[index][bucket], &node->chains[index]);
    }
}

static void retire_node(struct key_table *table, struct link_node *node)
{
    for (enum link_index index = 0; index < LINK_INDEX_COUNT; index++) {
        const int bucket = bucket_of(node, index);
        if (bucket != NO_BUCKET)
            chain_remove(&table->links[index][bucket], &node->chains[index]);
    }
    key_table_retire(table, node);
}

static void retire_old_names(struct key_table *table)
{
    for (; table->old_names; table->old_names = table->old_names->next_listed)
        retire_node(table, table->old_names);
}

void key_table_forget_old_names(struct key_table *table)
{
    if (!table->old_names)
        return;
    retire_old_names(table);
    key_table_commit(table);
}

/* The key that has this name, and that the draft leaves alone. */
static struct link_node *find_live(const struct key_table *table, const char *name)
{
    struct link_node *node = first_node(table, BY_NAME, chain_hash(name, false));
    while (node && (node->state != LINK_LIVE || strcmp(node->key.name, name) != 0))
        node = next_node(node, BY_NAME);
    return node;
}

static int compare_slns(const void *left, const void *right)
{
    const struct link_key *a = left, *b = right;
    return a->p25.sln != b->p25.sln ? a->p25.sln - b->p25.sln : a->p25.keyset - b->p25.keyset;
}

static int compare_serials(const void *left, const void *right)
{
    const struct link_key *a = left, *b = right;
    return (a->serial > b->serial) - (a->serial < b->serial);
}

/* Another key that would have the same SLN and keyset. */
static const struct link_key *find_rival(const struct key_table *table, const struct link_key *key)
{
    for (const struct link_node *node = first_node(table, BY_SLN, key->p25.sln); node;
         node = next_node(node, BY_SLN))
        if (node->state == LINK_LIVE && !compare_slns(&node->key, key) &&
            strcmp(node->key.name, key->name) != 0)
            return &node->key;
    const struct link_key **coming = tfind(key, &table->draft.coming_by_sln, compare_slns);
    return coming ? *coming : NULL;
}

static bool check_p25(const struct key_table *table, const struct link_key *key,
                      struct error *error)
{
    const struct p25_key *p25 = &key->p25;
    if (p25->algorithm != P25_AES_256 && p25->algorithm != P25_DES)
        return failure(error, "P25 algorithm 0x%02x is neither AES-256 nor DES", p25->algorithm);
    const struct link_key *rival = find_rival(table, key);
    return !rival || failure(error, "key %s already has SLN %u in keyset %u", rival->name, p25->sln,
                             p25->keyset);
}

static bool check_key(const struct key_table *table, const struct link_key *key,
                      struct error *error)
{
    if (!*key->name || !memchr(key->name, '\0', KEY_NAME_MAX))
        return failure(error, "a key's name has 1 to %d octets", KEY_NAME_MAX - 1);
    if (sln_in_name(key->name))
        return failure(error, "%s stands for an SLN, so no key may have that name", key->name);
    switch (key->kind) {
    case KEY_P25:
        return check_p25(table, key, error);
    case KEY_SRTP:
        return !memeql_sec(&key->srtp.send, &key->srtp.receive, sizeof(key->srtp.send)) ||
               failure(error, "SRTP needs a different key each way");
    case KEY_SPK:
        return key->spk.rand_size <= MC_RAND_MAX ||
               failure(error, "a RAND has at most %d octets", MC_RAND_MAX);
    default:
        return failure(error, "a GMK belongs to groups, not to a link");
    }
}

/* Of what decides the ciphertext: not the name, the SLN or the keyset. */
static uint64_t serial_of(const struct key_table *table, const struct link_key *key)
{
    if (key->kind == KEY_SPK)
        return key_serial_of_mc_key(table, KEY_SPK, &key->spk);
    if (key->kind == KEY_SRTP) {
        const struct srtp_link_key *srtp = &key->srtp;
        const struct kdf_parameter material[] = {{&srtp->suite, sizeof(srtp->suite)},
                                                 {&srtp->send, sizeof(srtp->send)},
                                                 {&srtp->receive, sizeof(srtp->receive)}};
        return key_serial(table, KEY_SRTP, material, ARRAY_SIZE(material));
    }
    const struct p25_key *p25 = &key->p25;
    const struct kdf_parameter material[] = {
        {&p25->algorithm, sizeof(p25->algorithm)},
        {&p25->id, sizeof(p25->id)},
        {p25->key, p25->algorithm == P25_DES ? DES_KEY_OCTETS : sizeof(p25->key)}};
    return key_serial(table, KEY_P25, material, ARRAY_SIZE(material));
}

bool key_draft_remove_link_key(struct key_table *table, const char *name)
{
    struct link_node *node = find_live(table, name);
    if (!node)
        return false;
    node->state = LINK_GOING;
    node->next_listed = table->draft.going;
    table->draft.going = node;
    return true;
}

bool key_draft_add_link_key(struct key_table *table, const struct link_key *key,
                            struct error *error)
{
    if (!check_key(table, key, error))
        return false;
    struct link_node *node = shared_block_create(sizeof(*node));
    if (!node)
        return failure(error, "no memory for key %s", key->name);
    node->key = *key;
    node->key.serial = serial_of(table, key);
    if (key->kind == KEY_P25 && key->p25.algorithm == P25_AES_256) {
        _Alignas(16) uint8_t for_decryption[sizeof(key->p25.schedule.aes)];
        IMB_AES_KEYEXP_256(aes_manager(), key->p25.key, node->key.p25.schedule.aes, for_decryption);
        explicit_bzero(for_decryption, sizeof(for_decryption));
    }
    key_draft_remove_link_key(table, key->name);
    struct key_draft *draft = &table->draft;
    *(draft->coming ? &draft->last_coming->next_listed : &draft->coming) = node;
    draft->last_coming = node;
    memory_checked(tsearch(&node->key, &draft->coming_by_serial, compare_serials));
    if (bucket_of(node, BY_SLN) != NO_BUCKET)
        memory_checked(tsearch(&node->key, &draft->coming_by_sln, compare_slns));
    return true;
}

/* Its SLN counts too, since it stays on that chain. */
static bool is_renamed(const struct key_table *table, const struct link_node *old)
{
    const struct link_key **heir =
        tfind(&old->key, &table->draft.coming_by_serial, compare_serials);
    return heir && !find_live(table, old->key.name) &&
           (bucket_of(old, BY_SLN) == NO_BUCKET || !compare_slns(&old->key, *heir));
}

static void publish_links(struct key_table *table)
{
    for (struct link_node *node = table->draft.coming; node; node = node->next_listed)
        append_node(table, node);
    retire_old_names(table);
    for (struct link_node *node = table->draft.going, *next; node; node = next) {
        next = node->next_listed;
        if (!is_renamed(table, node)) {
            retire_node(table, node);
            continue;
        }
        node->state = LINK_OLD_NAME;
        node->next_listed = table->old_names;
        table->old_names = node;
    }
}

static void discard_links(struct key_draft *draft)
{
    for (struct link_node *node = draft->going; node; node = node->next_listed)
        node->state = LINK_LIVE;
    for (struct link_node *node = draft->coming, *next; node; node = next) {
        next = node->next_listed;
        secret_free(node, sizeof(*node));
    }
}

static void keep_key(void *key)
{
}

void links_end_draft(struct key_table *table, bool publish)
{
    struct key_draft *draft = &table->draft;
    if (!publish)
        discard_links(draft);
    else if (draft->coming || draft->going)
        publish_links(table);
    tdestroy(draft->coming_by_sln, keep_key);
    tdestroy(draft->coming_by_serial, keep_key);
    *draft = (struct key_draft){.groups = draft->groups};
}

bool key_table_remove_link_key(struct key_table *table, const char *name)
{
    const bool removed = key_draft_remove_link_key(table, name);
    key_draft_publish(table);
    return removed;
}

size_t links_zeroize(struct key_table *table, unsigned kinds)
{
    size_t removed = 0;
    retire_old_names(table);
    for (uint32_t bucket = 0; bucket < LINK_BUCKETS; bucket++) {
        for (struct link_node *node = first_node(table, BY_NAME, bucket); node;
             node = next_node(node, BY_NAME)) {
            if (kinds & KEY_KIND_BIT(node->key.kind)) {
                retire_node(table, node);
                removed++;
            }
        }
    }
    return removed;
}

static struct key_summary summarise(const struct link_key *key)
{
    struct key_summary summary = {.kind = key->kind, .name = key->name, .source = key->source};
    if (key->kind == KEY_P25) {
        summary.id = key->p25.id;
        summary.algorithm = key->p25.algorithm == P25_DES ? "des" : "aes-256";
        summary.sln = key->p25.sln;
        summary.keyset = key->p25.keyset;
    } else if (key->kind == KEY_SPK) {
        summary.id = key->spk.id;
        summary.algorithm = srtp_suite_names[SRTP_AES_128_GCM];
    } else {
        summary.algorithm = srtp_suite_names[key->srtp.suite];
    }
    return summary;
}

void links_list(const struct key_table *table, key_visitor *visit, void *context)
{
    for (uint32_t bucket = 0; bucket < LINK_BUCKETS; bucket++) {
        for (const struct link_node *node = first_node(table, BY_NAME, bucket); node;
             node = next_node(node, BY_NAME)) {
            const struct key_summary summary = summarise(&node->key);
            if (node->state != LINK_OLD_NAME)
                visit(context, &summary);
        }
    }
}
