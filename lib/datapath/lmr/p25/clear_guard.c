#include "lib/datapath/lmr/p25/clear_guard.h"

#include "base/util.h"

/* A late word can close the guard, but never open it. */
static void learn(struct p25_clear_guard *guard, const struct p25_sync *sync, int32_t superframe)
{
    if (!p25_is_encrypted(sync))
        guard->encrypted_from = 0;
    else if (superframe < guard->as_of)
        return;
    else if (!guard->encrypted_from)
        guard->encrypted_from = superframe;
    guard->sync = *sync;
    guard->as_of = MAX(guard->as_of, superframe);
}

bool p25_clear_guard_pass(struct p25_clear_guard *guard, struct p25_passed_frame *passed,
                          int32_t superframe)
{
    const unsigned position = passed->voice.position;
    if (passed->has_header) {
        /* It describes a frame 1: the next one, unless the transmission's first were lost. */
        const bool of_next = position && (guard->as_of || position >= P25_SUPERFRAME - 2);
        learn(guard, &passed->header, superframe + of_next);
    }
    struct p25_sync sync;
    if (p25_word_collect(&guard->word, P25_SYNC_FIRST, superframe, &passed->voice) &&
        p25_sync_read(guard->word.octets, &sync))
        learn(guard, &sync, superframe + 1);

    const bool passes = guard->encrypted_from && superframe >= guard->encrypted_from;
    if (passes && guard->withheld && !position && superframe == guard->as_of) {
        passed->has_header = true;
        passed->header = guard->sync;
    }
    guard->withheld = !passes;
    return passes;
}
