/* Repeatable randomness, for traffic and test keys. It protects nothing. */
#pragma once

#include <math.h>
#include <stdint.h>
#include <stdlib.h>

#include "base/clock.h"

struct chance {
    unsigned short state[3];
};

static inline struct chance chance_from(uint32_t seed)
{
    return (struct chance){{0x330e, (unsigned short)seed, (unsigned short)(seed >> 16)}};
}

/* From 0 to below 1. */
static inline double chance_fraction(struct chance *chance)
{
    return erand48(chance->state);
}

static inline nanos chance_within(struct chance *chance, nanos limit)
{
    return (nanos)(chance_fraction(chance) * (double)limit);
}

/* Exponentially distributed. */
static inline nanos chance_around(struct chance *chance, nanos mean)
{
    return (nanos)(-log(1 - chance_fraction(chance)) * (double)mean);
}

static inline void chance_fill(struct chance *chance, uint8_t *octets, size_t size)
{
    for (size_t i = 0; i < size; i++)
        octets[i] = (uint8_t)(nrand48(chance->state) >> 23);
}
