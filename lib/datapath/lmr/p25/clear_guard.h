/* Keeps clear voice out of an end-to-end encrypted call, in one direction. A frame passes only if a
 * header or an encryption sync has said that its superframe is encrypted. */
#pragma once

#include "lib/datapath/lmr/p25/passthrough.h"

/* Zero before each transmission. */
struct p25_clear_guard {
    struct p25_sync sync;   /* the latest word on the matter */
    int32_t as_of;          /* the superframe that it describes; 0 for none yet */
    int32_t encrypted_from; /* 0 unless it says encrypted */
    bool withheld;          /* the frame before was */
    struct p25_word word;
};

/* An MI of zero never changes, and is what a sender that leaves the sync empty seems to say. */
static inline bool p25_is_encrypted(const struct p25_sync *sync)
{
    return sync->algorithm != P25_CLEAR && sync->mi;
}

/* Whether the frame may pass. Superframes count from 1 or more. The listener has missed the sync in
 * withheld frames, so the superframe after them is given it as a header. */
bool p25_clear_guard_pass(struct p25_clear_guard *guard, struct p25_passed_frame *passed,
                          int32_t superframe);
