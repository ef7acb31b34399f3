#include "lib/control/session/replay_cache.h"

#include <search.h>

#include "base/memory.h"

struct replay_entry {
    struct message_mark mark;
    struct replay_entry *next;
};

static int compare_marks(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct message_mark));
}

struct message_mark replay_cache_mark_of(const struct mikey_message *message)
{
    struct message_mark mark = {.time = message->time, .key_id = message->csb_id};
    memcpy(mark.rand, message->rand, sizeof(mark.rand));
    return mark;
}

bool replay_cache_has(const struct replay_cache *cache, const struct message_mark *mark)
{
    return tfind(mark, &cache->tree, compare_marks) != NULL;
}

void replay_cache_add(struct replay_cache *cache, const struct message_mark *mark)
{
    struct replay_entry *entry = memory_zeroed(sizeof(*entry));
    entry->mark = *mark;
    memory_checked(tsearch(entry, &cache->tree, compare_marks));
    *(cache->oldest ? &cache->newest->next : &cache->oldest) = entry;
    cache->newest = entry;
    cache->count++;
}

void replay_cache_expire(struct replay_cache *cache, int64_t before)
{
    while (cache->oldest && cache->oldest->mark.time < before) {
        struct replay_entry *entry = cache->oldest;
        cache->oldest = entry->next;
        cache->count--;
        tdelete(entry, &cache->tree, compare_marks);
        free(entry);
    }
}
