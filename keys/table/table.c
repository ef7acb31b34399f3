/* The table's life, and how what it drops is kept until no reader can see it. */
#include <rte_rcu_qsbr.h>
#include <stdlib.h>

#include "base/bytes.h"
#include "base/secret.h"
#include "keys/table/aes.h"
#include "keys/table/private.h"

/* ThreadSanitizer follows neither the fences of rte_rcu_qsbr nor its code inside DPDK. These tell
 * it what a grace period means: all that a reader did before it said so precedes the freeing. */
#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#define READER_IS_DONE(table) __tsan_release((table)->rcu)
#define GRACE_PERIOD_IS_OVER(table) __tsan_acquire((table)->rcu)
#else
#define READER_IS_DONE(table) ((void)0)
#define GRACE_PERIOD_IS_OVER(table) ((void)0)
#endif

const char *const key_kind_names[KEY_KIND_COUNT] = {"gmk", "p25", "srtp", "spk"};
const char *const key_source_names[KEY_SOURCE_COUNT] = {"file", "socket", "gms", "state"};
const char *const srtp_suite_names[SRTP_SUITE_COUNT] = {"aes-128-gcm", "aes-128-cm-hmac-sha1-80",
                                                        "aes-128-cm-hmac-sha1-32"};

uint64_t key_serial(const struct key_table *table, enum key_kind kind,
                    const struct kdf_parameter *material, unsigned count)
{
    uint8_t digest[DERIVED_SIZE] = {0};
    derive_kdf(table->serial_key, sizeof(table->serial_key), kind, material, count, digest);
    return (uint64_t)bytes_get_be32(digest) << 32 | bytes_get_be32(digest + 4) | 1;
}

uint64_t key_serial_of_mc_key(const struct key_table *table, enum key_kind kind,
                              const struct mc_key *key)
{
    const struct kdf_parameter material[] = {
        {&key->id, sizeof(key->id)}, {key->key, MC_KEY_SIZE}, {key->rand, key->rand_size}};
    return key_serial(table, kind, material, ARRAY_SIZE(material));
}

struct key_table *key_table_create(struct error *error)
{
    aes_manager();
    struct key_table *table = aligned_alloc(CACHE_LINE, sizeof(*table));
    if (table) {
        memset(table, 0, sizeof(*table));
        table->version = 1;
        table->active_keyset = 1;
        secret_random(table->serial_key, sizeof(table->serial_key));
        table->last_link = &table->retired;
        table->rcu = aligned_alloc(CACHE_LINE, rte_rcu_qsbr_get_memsize(KEY_TABLE_MAX_READERS));
        if (table->rcu && rte_rcu_qsbr_init(table->rcu, KEY_TABLE_MAX_READERS) == 0)
            table->every_group = key_table_hold_group(table, EVERY_GROUP);
        if (table->every_group)
            return table;
        free(table->rcu);
        free(table);
    }
    error_set(error, "no memory for the key table");
    return NULL;
}

static void free_blocks(struct shared_block *block)
{
    while (block) {
        struct shared_block *next = block->next;
        secret_free(block, block->size);
        block = next;
    }
}

void key_table_destroy(struct key_table *table)
{
    if (!table)
        return;
    key_draft_discard(table);
    links_zeroize(table, ALL_KEY_KINDS);
    gmks_destroy_groups(table);
    free_blocks(table->retiring);
    free_blocks(table->retired);
    free(table->rcu);
    secret_free(table, sizeof(*table));
}

void *shared_block_create(size_t size)
{
    struct shared_block *block = calloc(1, size);
    if (block)
        block->size = size;
    return block;
}

void key_table_retire(struct key_table *table, void *block)
{
    struct shared_block *retiring = block;
    if (!retiring)
        return;
    retiring->next = table->retiring;
    table->retiring = retiring;
}

void key_table_commit(struct key_table *table)
{
    /* The version goes first: a reader that has seen the grace period start has seen it too, and
     * so lets go of the pointers that it kept. */
    PUBLISH(table->version, table->version + 1);
    const uint64_t grace_period = rte_rcu_qsbr_start(table->rcu);
    *table->last_link = table->retiring;
    table->retiring = NULL;
    for (; *table->last_link; table->last_link = &(*table->last_link)->next)
        (*table->last_link)->grace_period = grace_period;
    key_table_collect(table);
}

bool key_table_collect(struct key_table *table)
{
    while (table->retired && rte_rcu_qsbr_check(table->rcu, table->retired->grace_period, false)) {
        GRACE_PERIOD_IS_OVER(table);
        struct shared_block *block = table->retired;
        table->retired = block->next;
        secret_free(block, block->size);
    }
    if (!table->retired)
        table->last_link = &table->retired;
    return table->retired != NULL;
}

void key_draft_publish(struct key_table *table)
{
    const struct key_draft *draft = &table->draft;
    if (!draft->groups && !draft->coming && !draft->going)
        return;
    gmks_end_draft(table, true);
    links_end_draft(table, true);
    key_table_commit(table);
}

void key_draft_discard(struct key_table *table)
{
    gmks_end_draft(table, false);
    links_end_draft(table, false);
}

size_t key_table_zeroize(struct key_table *table, unsigned kinds)
{
    size_t removed = links_zeroize(table, kinds);
    if (kinds & KEY_KIND_BIT(KEY_GMK))
        removed += gmks_zeroize(table);
    key_table_commit(table);
    return removed;
}

void key_table_list(const struct key_table *table, const char *group_id, key_visitor *visit,
                    void *context)
{
    gmks_list(table, group_id, visit, context);
    if (!group_id)
        links_list(table, visit, context);
}

struct key_watch group_keys_watch(const struct group_keys *keys)
{
    return (struct key_watch){.version = &keys->table->version};
}

void key_reader_online(struct key_table *table, unsigned reader)
{
    rte_rcu_qsbr_thread_register(table->rcu, reader);
    rte_rcu_qsbr_thread_online(table->rcu, reader);
}

void key_reader_quiescent(struct key_table *table, unsigned reader)
{
    READER_IS_DONE(table);
    rte_rcu_qsbr_quiescent(table->rcu, reader);
}

void key_reader_offline(struct key_table *table, unsigned reader)
{
    READER_IS_DONE(table);
    rte_rcu_qsbr_thread_offline(table->rcu, reader);
}
