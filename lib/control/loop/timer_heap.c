#include "lib/control/loop/timer_heap.h"

#include "base/memory.h"
#include "base/util.h"

static bool is_before(struct timer_heap *heap, const struct timer *a, const struct timer *b)
{
    heap->comparisons++;
    return a->due != b->due ? a->due < b->due : a->serial < b->serial;
}

static void put(struct timer_heap *heap, size_t place, struct timer *timer)
{
    heap->timers[place] = timer;
    timer->place = place;
}

/* Moves the vacant `place` up or down to where the timer belongs, and puts it there. */
static void sift(struct timer_heap *heap, size_t place, struct timer *timer)
{
    struct timer **timers = heap->timers;
    for (; place && is_before(heap, timer, timers[(place - 1) / 2]); place = (place - 1) / 2)
        put(heap, place, timers[(place - 1) / 2]);
    for (size_t child; (child = 2 * place + 1) < heap->count; place = child) {
        child += child + 1 < heap->count && is_before(heap, timers[child + 1], timers[child]);
        if (!is_before(heap, timers[child], timer))
            break;
        put(heap, place, timers[child]);
    }
    put(heap, place, timer);
}

void timer_heap_add(struct timer_heap *heap, struct timer *timer)
{
    if (heap->count == heap->capacity) {
        heap->capacity = MAX(2 * heap->capacity, (size_t)64);
        heap->timers = memory_checked(reallocarray(heap->timers, heap->capacity, sizeof(void *)));
    }
    timer->serial = heap->added++;
    sift(heap, heap->count++, timer);
}

void timer_heap_remove(struct timer_heap *heap, struct timer *timer)
{
    struct timer *last = heap->timers[--heap->count];
    if (last != timer)
        sift(heap, timer->place, last);
}

struct timer *timer_heap_first(const struct timer_heap *heap)
{
    return heap->count ? heap->timers[0] : NULL;
}

void timer_heap_free(struct timer_heap *heap)
{
    free(heap->timers);
    *heap = (struct timer_heap){0};
}
