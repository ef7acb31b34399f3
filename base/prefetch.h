/* Fetches lines that are about to be written. Unlike prefetch_range, it is safe in a function that
 * does nothing else: GCC finds that such a function has no effect, and drops its calls. */
#pragma once

#include <stdint.h>

#include "base/util.h"

static inline void prefetch_between(const void *start, const void *end)
{
    const char *line = (const char *)start - (uintptr_t)start % CACHE_LINE;
    prefetch_range(line, (size_t)((const char *)end - line));
    __asm__ volatile("");
}
