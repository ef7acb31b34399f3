#include "lib/datapath/counter/counter.h"

#include <string.h>

static const struct {
    const char *name;
    const char *meaning;
} descriptions[COUNTER_COUNT] = {
#define COUNTER(symbol, name, meaning) [symbol] = {name, meaning},
#include "lib/datapath/counter/all.def"
#undef COUNTER
};

const char *counter_name(enum counter counter)
{
    return descriptions[counter].name;
}

const char *counter_meaning(enum counter counter)
{
    return descriptions[counter].meaning;
}

bool counter_is_drop(enum counter counter)
{
    return !strncmp(counter_name(counter), "drop_", strlen("drop_"));
}

void counters_accumulate(struct counters *total, const struct counters *part)
{
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        total->values[counter] += counters_read(part, counter);
}
