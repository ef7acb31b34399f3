/* How long to wait before trying a server again. */
#pragma once

#include <stdlib.h>

#include "base/clock.h"
#include "base/util.h"

#define BACKOFF_FIRST SECOND
#define BACKOFF_LONGEST (60 * SECOND)

/* Twice as long after each failure in a row. Up to half of it is taken off at random, so that
 * those who failed together do not return together. */
static inline nanos backoff_delay(unsigned failures)
{
    const nanos whole = MIN(BACKOFF_FIRST << MIN(MAX(failures, 1) - 1, 16), BACKOFF_LONGEST);
    return whole - arc4random_uniform(whole / 2 / MILLISECOND) * MILLISECOND;
}
