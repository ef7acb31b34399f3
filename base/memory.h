/* Small allocations of the control plane, whose sizes are bounded elsewhere. There is no useful way
 * on from their failure, so these abort. */
#pragma once

#include <stdlib.h>
#include <string.h>

#include "base/log.h"

static inline void *memory_checked(void *memory)
{
    if (!memory) {
        log_error("out of memory");
        abort();
    }
    return memory;
}

static inline void *memory_zeroed(size_t size)
{
    return memory_checked(calloc(1, size ? size : 1));
}

static inline char *memory_text(const char *text)
{
    return memory_checked(strdup(text));
}

/* Makes room for element `count` of an array that has grown only through this function. */
static inline void *memory_extend(void *array, size_t count, size_t element_size)
{
    if (count & (count - 1))
        return array;
    return memory_checked(reallocarray(array, count ? 2 * count : 1, element_size));
}
