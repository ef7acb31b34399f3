/* Memory for calls, in huge pages where the kernel grants them. A frame touches five small pages of
 * its call, and with a thousand calls each of those would miss the TLB. Not for workers. */
#pragma once

#include <stddef.h>

/* Zeroed, already paged in, and aligned to a cache line; or NULL. At most a megabyte. */
void *pool_take(size_t size);

/* Wipes it. */
void pool_give_back(void *block);
