/* How the key table is laid out. Readers follow only the pointers marked as published. */
#pragma once

#include "base/util.h"
#include "keys/table/shared.h"
#include "keys/table/table.h"

enum { GROUP_BUCKETS = 16384, LINK_BUCKETS = 4096 };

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

const struct gmk *gmk_set_find(const struct gmk_set *set, uint32_t id);

/* It exists while it is held, has keys or is clear. */
struct group_keys {
    struct key_table *table;
    struct gmk_set *gmks; /* published; may be NULL */
    bool clear;           /* published */
    bool private_call;
    unsigned holds;
    struct group_keys *next;
    char id[];
};

enum link_index { BY_NAME, BY_P25_ID, BY_SLN, LINK_INDEX_COUNT };

struct link_node {
    struct shared_block block;
    struct link_node *next[LINK_INDEX_COUNT]; /* published */
    struct link_key key;
};

struct key_table {
    _Alignas(CACHE_LINE) uint64_t version; /* published */
    uint8_t active_keyset;                 /* published */
    struct group_keys *every_group;
    struct rte_rcu_qsbr *rcu;

    _Alignas(CACHE_LINE) uint64_t last_serial;
    struct shared_block *retiring;             /* by the change in progress */
    struct shared_block *retired, **last_link; /* oldest first */
    struct group_keys *groups[GROUP_BUCKETS];
    struct link_node *links[LINK_INDEX_COUNT][LINK_BUCKETS]; /* published */
};

uint32_t key_name_hash(const char *name);

/* The two halves of the table. None of these commits. */
size_t gmks_zeroize(struct key_table *table);
void gmks_list(const struct key_table *table, const char *group_id, key_visitor *visit,
               void *context);
void groups_destroy(struct key_table *table);
size_t links_zeroize(struct key_table *table, unsigned kinds);
void links_list(const struct key_table *table, key_visitor *visit, void *context);
