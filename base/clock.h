/* Time. Only a thread's outermost loop reads a clock; everything below is handed the value. */
#pragma once

#include <stdint.h>
#include <time.h>

/* Nanoseconds, as a duration or on a clock that never steps back. */
typedef int64_t nanos;

#define MICROSECOND INT64_C(1000)
#define MILLISECOND INT64_C(1000000)
#define SECOND INT64_C(1000000000)
#define NEVER INT64_MAX

static inline nanos clock_read(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return now.tv_sec * SECOND + now.tv_nsec;
}

/* A signal may cut it short. */
static inline void clock_sleep(nanos duration)
{
    nanosleep(&(struct timespec){duration / SECOND, duration % SECOND}, NULL);
}
