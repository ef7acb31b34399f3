/* Fetches cache lines that are about to be written. */
#pragma once

#include <stdint.h>

#include "base/util.h"

/* One line for each CACHE_LINE of `size`, so an unaligned range may lack its last. */
static inline void prefetch_range(const void *start, size_t size)
{
    for (size_t offset = 0; offset < size; offset += CACHE_LINE)
        __builtin_prefetch((const char *)start + offset, 1);
    /* Or GCC finds that a function which only prefetches has no effect, and drops its calls. */
    __asm__ volatile("");
}

/* Every line that the range touches. */
static inline void prefetch_between(const void *start, const void *end)
{
    const char *line = (const char *)start - (uintptr_t)start % CACHE_LINE;
    prefetch_range(line, (size_t)((const char *)end - line));
}
