/* Everything that the media plane counts. Counters only grow.
 *
 * Each packet that comes in ends in exactly one of packets_used and the drop_ counters. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum counter {
#define COUNTER(symbol, name, meaning) symbol,
#include "lib/datapath/counter/all.def"
#undef COUNTER
    COUNTER_COUNT
};

const char *counter_name(enum counter counter);
const char *counter_meaning(enum counter counter);
bool counter_is_drop(enum counter counter);

/* One thread writes a set, and any may read it. */
struct counters {
    uint64_t values[COUNTER_COUNT];
};

static inline void counters_add(struct counters *counters, enum counter counter, uint64_t amount)
{
    uint64_t *value = &counters->values[counter];
    __atomic_store_n(value, *value + amount, __ATOMIC_RELAXED);
}

static inline uint64_t counters_read(const struct counters *counters, enum counter counter)
{
    return __atomic_load_n(&counters->values[counter], __ATOMIC_RELAXED);
}

void counters_accumulate(struct counters *total, const struct counters *part);
