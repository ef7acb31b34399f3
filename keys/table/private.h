/* How the key table is laid out. Readers follow only the pointers marked as published. */
#pragma once

#include "base/util.h"
#include "keys/table/chain.h"
#include "keys/table/draft.h"

enum { GROUP_BUCKETS = 16384, LINK_BUCKETS = 16384 };

/* A change makes a new set. The keys are in the order of their coming. */
struct gmk_set {
    struct shared_block block;
    unsigned count;
    struct gmk keys[];
};

/* Both take NULL as the empty set. */
static inline unsigned gmk_set_count(const struct gmk_set *set)
{
    return set ? set->count : 0;
}

const struct gmk *group_find_gmk(const struct gmk_set *set, uint32_t id);

/* It exists while it is held, has keys or is clear. */
struct group_keys {
    struct key_table *table;
    struct gmk_set *gmks; /* published; may be NULL */
    bool clear;           /* published */
    bool private_call;
    bool drafted; /* then the draft holds it, and `draft` is to replace `gmks` */
    unsigned holds;
    struct gmk_set *draft;
    struct group_keys *next_drafted;
    struct chain_link link;
    char id[];
};

enum link_index { BY_NAME, BY_P25_ID, BY_SLN, LINK_INDEX_COUNT };

enum link_state { LINK_LIVE, LINK_GOING, LINK_OLD_NAME };

struct link_node {
    struct shared_block block;
    struct chain_link chains[LINK_INDEX_COUNT];
    enum link_state state;         /* readers do not look at it */
    struct link_node *next_listed; /* in the draft, or among the old names */
    struct link_key key;
};

struct key_draft {
    struct group_keys *groups;
    struct link_node *coming, *last_coming, *going;
    void *coming_by_sln, *coming_by_serial;
};

struct key_table {
    _Alignas(CACHE_LINE) uint64_t version; /* published */
    uint8_t active_keyset;                 /* published */
    struct group_keys *every_group;
    struct rte_rcu_qsbr *rcu;

    _Alignas(CACHE_LINE) uint8_t serial_key[DERIVED_SIZE];
    struct key_draft draft;
    struct link_node *old_names;
    struct shared_block *retiring;             /* by the change in progress */
    struct shared_block *retired, **last_link; /* oldest first */
    struct chain_link *groups[GROUP_BUCKETS];
    struct chain_link *links[LINK_INDEX_COUNT][LINK_BUCKETS]; /* published */
};

/* A keyed digest of the material, and never 0. So a key has one serial however it arrives. */
uint64_t key_serial(const struct key_table *table, enum key_kind kind,
                    const struct kdf_parameter *material, unsigned count);
uint64_t key_serial_of_mc_key(const struct key_table *table, enum key_kind kind,
                              const struct mc_key *key);

/* The two halves of the table. None of these commits. */
size_t gmks_zeroize(struct key_table *table);
void gmks_list(const struct key_table *table, const char *group_id, key_visitor *visit,
               void *context);
void gmks_end_draft(struct key_table *table, bool publish);
void gmks_destroy_groups(struct key_table *table);
void links_end_draft(struct key_table *table, bool publish);
size_t links_zeroize(struct key_table *table, unsigned kinds);
void links_list(const struct key_table *table, key_visitor *visit, void *context);
