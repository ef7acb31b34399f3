/* Memory for calls, in huge pages where the kernel grants them. A frame touches five small pages of
 * its call, and with a thousand calls each of those would miss the TLB. */
#pragma once

#include <stddef.h>

/* Not for workers. Zeroed, paged in and aligned to a cache line; or NULL. At most a megabyte. */
void *pool_take(size_t size);

/* The block that holds this address, found without reading the block. Any thread may ask. */
void *pool_block_of(const void *address);

/* Wipes it. */
void pool_give_back(void *block);
