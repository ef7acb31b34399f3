/* Memory and randomness for key material. Not for workers: these make system calls. */
#pragma once

#include <stddef.h>

/* Keeps this process's memory out of core dumps and away from other processes of its user. */
void secret_protect_process(void);

/* Wipes `size` octets, then frees them. NULL is allowed. */
void secret_free(void *secret, size_t size);

/* Fills from the kernel's generator. Aborts if that fails: nothing is safe without it. */
void secret_random(void *out, size_t size);

/* free and realloc that wipe what they let go of, for libraries that handle keys and accept an
 * allocator. They work on any block from malloc. */
void secret_release(void *block);
void *secret_resize(void *block, size_t size);
