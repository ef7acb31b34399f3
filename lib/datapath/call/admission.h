/* Whether a worker has time for one more spurt.
 *
 * Spurts can begin faster than load can be measured, so each is charged what its codecs took in a
 * trial at start-up. Measured load then corrects the sum. */
#pragma once

#include "lib/datapath/call/batcher.h"

struct admission {
    unsigned spurts, max_spurts;
    bool closed;
    float charged; /* the share of a core that the spurts in progress should take */
    float excess;  /* measured load, less what the frames done meanwhile should have taken */
    float frame_cost[FORMAT_COUNT][FORMAT_COUNT]; /* ns; 0 if load is not limited */
    uint64_t frames_seen[FORMAT_COUNT][FORMAT_COUNT];
};

/* Times the codecs on this thread, for some milliseconds. False for want of memory. */
bool admission_calibrate(struct admission *admission, enum codec_engine engine, enum codec_isa isa);

bool admission_allows(const struct admission *admission, bool emergency);
void admission_enter(struct admission *admission, const struct codec_chain *chain);
void admission_leave(struct admission *admission, const struct codec_chain *chain);

void admission_measure(struct admission *admission, const struct batcher *batcher, nanos busy,
                       nanos elapsed);
