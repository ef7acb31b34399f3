#include "tests/support/testing.h"

#include "lib/datapath/call/wheel.h"

enum { TIMERS = 200 };

static struct wheel wheel;

/* Sleeps for as long as the wheel says, as a worker does, with timers from now to a minute away. */
static void timers_fire_once_and_on_time(void **state)
{
    struct wheel_timer timers[TIMERS];
    nanos wanted[TIMERS], now = 77 * SECOND;
    for (unsigned i = 0; i < TIMERS; i++)
        wanted[i] = timers[i].due = NEVER;
    uint64_t seed = 3;
    unsigned fired = 0;
    for (unsigned round = 0; round < 50000; round++) {
        const unsigned chosen = seeded_random(&seed) % TIMERS, luck = seeded_random(&seed) % 36;
        wanted[chosen] = luck ? now + ((nanos)seeded_random(&seed) << 4 >> luck) : NEVER;
        wheel_set(&wheel, &timers[chosen], wanted[chosen], now);
        for (struct wheel_timer *timer; (timer = wheel_take(&wheel, now)); fired++) {
            assert_in_range(now, wanted[timer - timers], wanted[timer - timers] + WHEEL_TICK);
            wanted[timer - timers] = NEVER;
        }
        const nanos next = wheel_next(&wheel, now);
        assert_true(next > now);
        for (unsigned i = 0; i < TIMERS; i++)
            assert_true(wanted[i] == NEVER || wanted[i] + WHEEL_TICK >= next);
        now = MIN(next, now + 50 * MILLISECOND);
    }
    assert_true(fired > 30000);

    now += 3600 * SECOND;
    for (struct wheel_timer *timer; (timer = wheel_take(&wheel, now));)
        wanted[timer - timers] = NEVER;
    for (unsigned i = 0; i < TIMERS; i++)
        assert_true(wanted[i] == NEVER);
    assert_true(wheel_next(&wheel, now) == NEVER);
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(timers_fire_once_and_on_time)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
