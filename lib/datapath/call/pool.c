#include "lib/datapath/call/pool.h"

#include <pthread.h>
#include <sanitizer/asan_interface.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/queue.h>

#include "base/util.h"

enum { SLAB_SIZE = 2 << 20, MAX_BLOCKS = 256 };

/* One huge page: this, and then blocks of one size. */
struct slab {
    _Alignas(CACHE_LINE) LIST_ENTRY(slab) link; /* while it has a free block */
    size_t stride;
    unsigned capacity, free_count;
    uint8_t free_blocks[MAX_BLOCKS];
};

static LIST_HEAD(, slab) open_slabs;
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static struct slab *add_slab(size_t stride)
{
    struct slab *slab = aligned_alloc(SLAB_SIZE, SLAB_SIZE);
    if (!slab)
        return NULL;
    madvise(slab, SLAB_SIZE, MADV_HUGEPAGE); /* without, it is only slower */
    *slab = (struct slab){.stride = stride,
                          .capacity = MIN((SLAB_SIZE - sizeof(*slab)) / stride, MAX_BLOCKS)};
    for (unsigned block = slab->capacity; block--;)
        slab->free_blocks[slab->free_count++] = (uint8_t)block;
    ASAN_POISON_MEMORY_REGION(slab + 1, SLAB_SIZE - sizeof(*slab));
    LIST_INSERT_HEAD(&open_slabs, slab, link);
    return slab;
}

static uint8_t *take_block(size_t stride)
{
    struct slab *slab = LIST_FIRST(&open_slabs);
    while (slab && slab->stride != stride)
        slab = LIST_NEXT(slab, link);
    if (!slab)
        slab = add_slab(stride);
    if (!slab)
        return NULL;
    if (!--slab->free_count)
        LIST_REMOVE(slab, link);
    return (uint8_t *)(slab + 1) + slab->free_blocks[slab->free_count] * stride;
}

void *pool_take(size_t size)
{
    /* An odd number of lines spreads the same field of all calls over every cache set. */
    const size_t stride = ROUND_UP(size, CACHE_LINE) | CACHE_LINE;
    pthread_mutex_lock(&lock);
    uint8_t *block = take_block(stride);
    pthread_mutex_unlock(&lock);
    if (!block)
        return NULL;
    ASAN_UNPOISON_MEMORY_REGION(block, stride);
    return memset(block, 0, stride);
}

static struct slab *slab_of(const void *address)
{
    return (struct slab *)((const uint8_t *)address - (uintptr_t)address % SLAB_SIZE);
}

static unsigned number_of(const void *address)
{
    const struct slab *slab = slab_of(address);
    return (unsigned)((const uint8_t *)address - (const uint8_t *)(slab + 1)) /
           (unsigned)slab->stride;
}

void *pool_block_of(const void *address)
{
    struct slab *slab = slab_of(address);
    return (uint8_t *)(slab + 1) + number_of(address) * slab->stride;
}

void pool_give_back(void *block)
{
    struct slab *slab = slab_of(block);
    explicit_bzero(block, slab->stride);
    ASAN_POISON_MEMORY_REGION(block, slab->stride);
    pthread_mutex_lock(&lock);
    if (!slab->free_count)
        LIST_INSERT_HEAD(&open_slabs, slab, link);
    slab->free_blocks[slab->free_count++] = (uint8_t)number_of(block);
    if (slab->free_count == slab->capacity) {
        LIST_REMOVE(slab, link);
        free(slab);
    }
    pthread_mutex_unlock(&lock);
}
