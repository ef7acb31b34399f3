/* Memory that workers read without a lock. It is freed once the key table's readers have all been
 * quiescent, so other tables that they read can use it too. Only the control thread changes it. */
#pragma once

#include <stddef.h>
#include <stdint.h>

struct key_table;

#define PUBLISH(place, value) __atomic_store_n(&(place), value, __ATOMIC_RELEASE)
#define PUBLISHED(place) __atomic_load_n(&(place), __ATOMIC_ACQUIRE)

/* The start of every allocation that readers may see. */
struct shared_block {
    struct shared_block *next; /* once it is retired */
    uint64_t grace_period;
    size_t size;
};

/* Zeroed, or NULL. */
void *shared_block_create(size_t size);
/* For a block that readers can no longer reach. NULL is allowed. */
void key_table_retire(struct key_table *table, void *block);
/* Ends a change: tells the readers, and starts the grace period of what it retired. */
void key_table_commit(struct key_table *table);
