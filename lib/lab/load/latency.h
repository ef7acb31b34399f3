/* A histogram of delays, in buckets that are about 3% wide. */
#pragma once

#include "base/clock.h"

enum { LATENCY_STEP_BITS = 5, LATENCY_OCTAVES = 18 }; /* from a microsecond to 4 s */

/* All zeros is an empty one. */
struct latency {
    uint64_t count;
    nanos least, most;
    uint32_t buckets[LATENCY_OCTAVES << LATENCY_STEP_BITS];
};

void latency_add(struct latency *latency, nanos delay, unsigned count);
void latency_merge(struct latency *total, const struct latency *part);

/* At least that share of the delays, from 0 to 1, were no longer than the result. */
nanos latency_percentile(const struct latency *latency, double share);
