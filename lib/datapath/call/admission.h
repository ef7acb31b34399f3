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
/* The share of a core for a spurt that so many legs hear. `formats` has a bit for each of theirs.
 */
float admission_charge(const struct admission *admission, enum codec_format from, unsigned formats,
                       unsigned listeners, nanos frame_time);
void admission_enter(struct admission *admission, float charge);
void admission_leave(struct admission *admission, float charge);

void admission_measure(struct admission *admission, const struct batcher *batcher, nanos busy,
                       nanos elapsed);
