/* The loop's running timers, as a binary heap. Adding or removing one of n takes log n steps. */
#pragma once

#include "lib/control/loop/loop.h"

/* All zeros is an empty one. */
struct timer_heap {
    struct timer **timers;
    size_t count, capacity;
    uint64_t added;
    uint64_t comparisons; /* the measure of its work */
};

/* Its `due` is set, and must not change until it has been removed. */
void timer_heap_add(struct timer_heap *heap, struct timer *timer);
void timer_heap_remove(struct timer_heap *heap, struct timer *timer);

/* The earliest, and of those the one that was added first; or NULL. */
struct timer *timer_heap_first(const struct timer_heap *heap);

void timer_heap_free(struct timer_heap *heap);
