/* Waiting on a condition variable, for a limited time. */
#pragma once

#include <pthread.h>
#include <stdbool.h>

#include "base/clock.h"

/* Called with the lock, which guards `*flag`. Returns when that is set, or after `limit`. */
static inline void condition_wait_for(pthread_cond_t *changed, pthread_mutex_t *lock,
                                      const bool *flag, nanos limit)
{
    const nanos due = clock_read(CLOCK_MONOTONIC) + limit;
    const struct timespec deadline = {due / SECOND, due % SECOND};
    while (!*flag && pthread_cond_clockwait(changed, lock, CLOCK_MONOTONIC, &deadline) == 0)
        continue;
}
