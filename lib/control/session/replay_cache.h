/* The I_MESSAGEs that have keyed a call, for as long as their time would pass (RFC 3830 5.4). */
#pragma once

#include "keys/mikey/message.h"

enum { REPLAY_CACHE_LIMIT = 1 << 18 };

/* What is signed of a message. The signature itself can be altered and still verify. */
struct message_mark {
    int64_t time;
    uint64_t key_id;
    uint8_t rand[MIKEY_RAND_MIN];
};

/* All zeros is an empty one. */
struct replay_cache {
    void *tree;
    struct replay_entry *oldest, *newest;
    size_t count;
};

struct message_mark replay_cache_mark_of(const struct mikey_message *message);

bool replay_cache_has(const struct replay_cache *cache, const struct message_mark *mark);
/* The mark must be new, and the count below the limit. */
void replay_cache_add(struct replay_cache *cache, const struct message_mark *mark);
/* Forgets messages from before that time. INT64_MAX frees everything. */
void replay_cache_expire(struct replay_cache *cache, int64_t before);
