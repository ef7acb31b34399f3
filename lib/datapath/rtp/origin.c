#include "lib/datapath/rtp/origin.h"

#include <pthread.h>

#include "base/secret.h"
#include "base/util.h"

enum { INDEX_TICK_BITS = 23 }; /* 119 ticks a second */

static uint32_t round_keys[4];
static uint32_t ssrcs_issued;

static void draw_permutation(void)
{
    secret_random(round_keys, sizeof(round_keys));
}

void rtp_prepare_ssrcs(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, draw_permutation);
}

uint32_t rtp_fresh_ssrc(void)
{
    uint32_t ssrc = __atomic_fetch_add(&ssrcs_issued, 1, __ATOMIC_RELAXED);
    /* Each step can be undone, so the whole is a permutation. */
    for (size_t round = 0; round < ARRAY_SIZE(round_keys); round++) {
        ssrc = (ssrc ^ round_keys[round]) * 0x9e3779b1;
        ssrc ^= ssrc >> 15;
    }
    return ssrc;
}

uint64_t rtp_fresh_index(nanos wall_time, bool carries_roc)
{
    const uint64_t ticks = (uint64_t)wall_time >> INDEX_TICK_BITS;
    return carries_roc ? ticks : ticks % RTP_FRESH_INDEX_LIMIT;
}
