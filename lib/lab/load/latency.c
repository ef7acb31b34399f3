#include "lib/lab/load/latency.h"

#include "base/util.h"

enum { STEPS = 1 << LATENCY_STEP_BITS, BUCKETS = LATENCY_OCTAVES * STEPS };

static unsigned bucket_of(nanos delay)
{
    const uint64_t microseconds = (uint64_t)(delay / MICROSECOND);
    const unsigned shift = 63 - __builtin_clzll(microseconds | STEPS) - LATENCY_STEP_BITS;
    return MIN(shift * STEPS + (microseconds >> shift), BUCKETS - 1);
}

static nanos end_of(unsigned bucket)
{
    const unsigned shift = MAX(bucket / STEPS, 1) - 1;
    return ((nanos)(bucket - shift * STEPS + 1) << shift) * MICROSECOND;
}

static void widen(struct latency *latency, nanos least, nanos most, uint64_t count)
{
    latency->least = latency->count ? MIN(latency->least, least) : least;
    latency->most = MAX(latency->most, most);
    latency->count += count;
}

void latency_add(struct latency *latency, nanos delay, unsigned count)
{
    widen(latency, delay, delay, count);
    latency->buckets[bucket_of(delay)] += count;
}

void latency_merge(struct latency *total, const struct latency *part)
{
    if (!part->count)
        return;
    widen(total, part->least, part->most, part->count);
    for (unsigned i = bucket_of(part->least), last = bucket_of(part->most); i <= last; i++)
        total->buckets[i] += part->buckets[i];
}

nanos latency_percentile(const struct latency *latency, double share)
{
    uint64_t seen = 0;
    for (unsigned i = 0; i < BUCKETS - 1; i++) {
        seen += latency->buckets[i];
        if ((double)seen >= share * (double)latency->count)
            return MIN(end_of(i), latency->most);
    }
    return latency->most;
}
