#include "lib/datapath/call/wheel.h"

#include "base/util.h"

void wheel_cancel(struct wheel_timer *timer)
{
    if (timer->due != NEVER)
        LIST_REMOVE(timer, link);
    timer->due = NEVER;
}

void wheel_set(struct wheel *wheel, struct wheel_timer *timer, nanos due, nanos now)
{
    wheel_cancel(timer);
    timer->due = due;
    if (due == NEVER)
        return;
    if (due <= now) {
        LIST_INSERT_HEAD(&wheel->ripe, timer, link);
        return;
    }
    const size_t slot = MAX(due >> WHEEL_TICK_BITS, wheel->tick) % WHEEL_SLOTS;
    LIST_INSERT_HEAD(&wheel->slots[slot], timer, link);
    wheel->occupied[slot / 64] |= UINT64_C(1) << slot % 64;
}

/* The first tick from the wheel's own on, and before `limit`, whose slot may hold a timer. */
static int64_t first_occupied(const struct wheel *wheel, int64_t limit)
{
    for (int64_t tick = wheel->tick; tick < limit; tick += 64 - tick % 64) {
        const uint64_t rest = wheel->occupied[tick % WHEEL_SLOTS / 64] >> tick % 64;
        if (rest)
            return MIN(tick + __builtin_ctzll(rest), limit);
    }
    return limit;
}

/* Timers for a later turn of the wheel stay where they are. */
static void ripen_slot(struct wheel *wheel, size_t slot, nanos now)
{
    struct wheel_timer *timer = LIST_FIRST(&wheel->slots[slot]);
    while (timer) {
        struct wheel_timer *following = LIST_NEXT(timer, link);
        if (timer->due <= now) {
            LIST_REMOVE(timer, link);
            LIST_INSERT_HEAD(&wheel->ripe, timer, link);
        }
        timer = following;
    }
    if (LIST_EMPTY(&wheel->slots[slot]))
        wheel->occupied[slot / 64] &= ~(UINT64_C(1) << slot % 64);
}

struct wheel_timer *wheel_take(struct wheel *wheel, nanos now)
{
    const int64_t present = now >> WHEEL_TICK_BITS;
    wheel->tick = MAX(wheel->tick, present - WHEEL_SLOTS);
    while (LIST_EMPTY(&wheel->ripe) && wheel->tick < present) {
        wheel->tick = first_occupied(wheel, present);
        if (wheel->tick < present)
            ripen_slot(wheel, wheel->tick++ % WHEEL_SLOTS, now);
    }
    struct wheel_timer *timer = LIST_FIRST(&wheel->ripe);
    if (timer)
        wheel_cancel(timer);
    return timer;
}

nanos wheel_next(const struct wheel *wheel, nanos now)
{
    if (!LIST_EMPTY(&wheel->ripe))
        return now;
    const int64_t limit = wheel->tick + WHEEL_SLOTS, tick = first_occupied(wheel, limit);
    return tick == limit ? NEVER : (tick + 1) << WHEEL_TICK_BITS;
}
