/* A hashed timer wheel. A timer fires at most WHEEL_TICK late, and never early. */
#pragma once

#include <stdbool.h>
#include <sys/queue.h>

#include "base/clock.h"

enum {
    WHEEL_TICK_BITS = 18,
    WHEEL_TICK = 1 << WHEEL_TICK_BITS, /* about a quarter of a millisecond */
    WHEEL_SLOTS = 4096,
};

struct wheel_timer {
    nanos due; /* NEVER while it is not set */
    LIST_ENTRY(wheel_timer) link;
};

/* Zero at first. */
struct wheel {
    int64_t tick; /* the timers of all earlier ones have fired */
    LIST_HEAD(, wheel_timer) ripe;
    uint64_t occupied[WHEEL_SLOTS / 64]; /* may still be set for a slot that has been emptied */
    LIST_HEAD(, wheel_timer) slots[WHEEL_SLOTS];
};

/* Sets or moves it. One that is due by `now` fires without waiting for a tick. */
void wheel_set(struct wheel *wheel, struct wheel_timer *timer, nanos due, nanos now);
void wheel_cancel(struct wheel_timer *timer);

/* One timer that is due, now no longer set; or NULL. */
struct wheel_timer *wheel_take(struct wheel *wheel, nanos now);

/* No timer fires before this, which may be NEVER. */
nanos wheel_next(const struct wheel *wheel, nanos now);
