#include "lib/datapath/rtp/lease.h"

#include "base/util.h"
#include "lib/datapath/rtp/origin.h"

/* Far above the indexes of streams under our own SSRCs, in case a peer hands one of those back. */
#define FIRST_INDEX (UINT64_C(1) << 38)

enum {
    BUCKET_BITS = 13,
    BUCKET_SLOTS = CACHE_LINE / sizeof(uint64_t),
    /* In ticks of rtp_fresh_index. A lease outlasts the lead that a burst has over the clock. */
    TERM = 32,
    RENEW_BELOW = 16,
    FURTHEST_EXPIRY = 1 << 16, /* beyond this an expiry is an old one that has wrapped */
};

/* A slot holds 32 bits of a stream's hash, and then the tick at which the lease expires. */
static _Alignas(CACHE_LINE) uint64_t buckets[1 << BUCKET_BITS][BUCKET_SLOTS];

static uint32_t ticks_left(uint64_t word, uint64_t tick)
{
    const uint32_t left = (uint32_t)(word - tick);
    return word && left < FURTHEST_EXPIRY ? left : 0;
}

static bool write_slot(struct index_lease *lease, uint64_t *slot, uint64_t old, uint64_t word)
{
    if (!__atomic_compare_exchange_n(slot, &old, word, false, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST))
        return false;
    lease->slot = slot;
    lease->word = word;
    return true;
}

/* It writes first and looks for a rival afterwards, so that of two at once at most one wins. */
static bool acquire(struct index_lease *lease, uint64_t *bucket, uint64_t word, uint64_t tick)
{
    lease->slot = NULL;
    for (uint64_t *slot = bucket; slot < bucket + BUCKET_SLOTS && !lease->slot; slot++) {
        const uint64_t old = __atomic_load_n(slot, __ATOMIC_SEQ_CST);
        if (!ticks_left(old, tick))
            write_slot(lease, slot, old, word);
    }
    for (uint64_t *slot = bucket; slot < bucket + BUCKET_SLOTS && lease->slot; slot++) {
        const uint64_t other = __atomic_load_n(slot, __ATOMIC_SEQ_CST);
        if (slot != lease->slot && other >> 32 == word >> 32 && ticks_left(other, tick)) {
            write_slot(lease, lease->slot, word, 0);
            lease->slot = NULL;
        }
    }
    return lease->slot;
}

bool lease_next_index(struct index_lease *lease, uint32_t key_id, uint32_t ssrc, nanos wall_time,
                      uint64_t *index)
{
    const uint64_t stream = (uint64_t)key_id << 32 | ssrc, tick = rtp_fresh_index(wall_time, true);
    const uint64_t hash = stream * UINT64_C(0x9e3779b97f4a7c15);
    const uint64_t word = hash >> (32 - BUCKET_BITS) << 32 | (uint32_t)(tick + TERM);
    const uint32_t left =
        lease->slot && lease->stream == stream ? ticks_left(lease->word, tick) : 0;
    if (left < RENEW_BELOW && !(left && write_slot(lease, lease->slot, lease->word, word))) {
        if (!acquire(lease, buckets[hash >> (64 - BUCKET_BITS)], word, tick))
            return false;
        lease->stream = stream;
        lease->next_index = MAX(lease->next_index, FIRST_INDEX + tick);
    }
    *index = lease->next_index++;
    return true;
}
