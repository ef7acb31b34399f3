/* The loop's timers: their order, and what they cost. */
#include <math.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "base/memory.h"
#include "lib/control/loop/timer_heap.h"
#include "tests/support/testing.h"

enum { TIMERS = 300 };

/* The slow and obvious way. `started` is 0 for a timer that is not running. */
static struct timer *earliest(struct timer *timers, const unsigned *started)
{
    int best = -1;
    for (int i = 0; i < TIMERS; i++)
        if (started[i] && (best < 0 || timers[i].due < timers[best].due ||
                           (timers[i].due == timers[best].due && started[i] < started[best])))
            best = i;
    return best < 0 ? NULL : &timers[best];
}

static void the_first_is_always_the_earliest_that_is_running(void **state)
{
    for (uint64_t round = 1; round <= 8; round++) {
        uint64_t seed = round;
        struct timer_heap heap = {0};
        struct timer timers[TIMERS] = {0};
        unsigned started[TIMERS] = {0};
        for (unsigned step = 1; step < 5000 || heap.count; step++) {
            const unsigned action = step < 5000 ? seeded_random(&seed) % 5 : 0;
            struct timer *timer = action == 0 && heap.count
                                      ? timer_heap_first(&heap)
                                      : &timers[seeded_random(&seed) % TIMERS];
            if (started[timer - timers])
                timer_heap_remove(&heap, timer);
            started[timer - timers] = action >= 2 ? step : 0;
            if (action >= 2) {
                timer->due = seeded_random(&seed) % (1U << 2 * round); /* many ties, to few */
                timer_heap_add(&heap, timer);
            }
            assert_ptr_equal(timer_heap_first(&heap), earliest(timers, started));
        }
        timer_heap_free(&heap);
    }
}

/* Each timer is started, restarted and fired. */
static double comparisons_for(size_t count, bool one_length)
{
    uint64_t seed = 1;
    struct timer_heap heap = {0};
    struct timer *timers = memory_zeroed(count * sizeof(*timers));
    for (size_t i = 0; i < 2 * count; i++) {
        struct timer *timer = &timers[i % count];
        if (i >= count)
            timer_heap_remove(&heap, timer);
        timer->due = one_length ? (nanos)i : seeded_random(&seed);
        timer_heap_add(&heap, timer);
    }
    while (heap.count)
        timer_heap_remove(&heap, timer_heap_first(&heap));
    const double comparisons = (double)heap.comparisons;
    timer_heap_free(&heap);
    free(timers);
    return comparisons;
}

static void the_work_grows_as_n_log_n(void **state)
{
    for (int one_length = 0; one_length < 2; one_length++) {
        const double few = comparisons_for(1000, one_length);
        const double many = comparisons_for(10000, one_length);
        print_message("%.0f comparisons for 1,000 timers, and %.0f for 10,000\n", few, many);
        /* Two removals and two additions each. Ten times as many add log2(10) levels to each. */
        assert_true(few >= 1000 && few <= 4 * 1000 * log2(1000));
        assert_true(many / 10000 - few / 1000 <= 4.4 * log2(10));
    }
}

static struct {
    struct loop *loop;
    struct timer timers[TIMERS];
    bool running[TIMERS];
    unsigned running_count, fired, restarts_left;
    nanos last_due;
    uint64_t seed;
} run;

static void set_running(size_t index, bool running)
{
    run.running_count += running - run.running[index];
    run.running[index] = running;
}

static void start_one(size_t index)
{
    loop_timer_start(run.loop, &run.timers[index], seeded_random(&run.seed) % (5 * MILLISECOND));
    set_running(index, true);
}

static void fire_and_meddle(void *context)
{
    const struct timer *timer = context;
    assert_true(run.running[timer - run.timers]);
    assert_in_range(timer->due, run.last_due, clock_read(CLOCK_MONOTONIC));
    run.last_due = timer->due;
    set_running(timer - run.timers, false);
    const size_t other = seeded_random(&run.seed) % TIMERS;
    if (run.fired++ % 3 == 0) {
        loop_timer_stop(&run.timers[other]);
        set_running(other, false);
    } else if (run.restarts_left) {
        run.restarts_left--;
        start_one(other);
    }
    if (!run.running_count)
        loop_stop(run.loop);
}

static void timers_may_stop_and_move_each_other_as_they_fire(void **state)
{
    MUST(run.loop = loop_create(&error));
    run.restarts_left = 1000;
    for (size_t i = 0; i < TIMERS; i++) {
        run.timers[i] = (struct timer){.fire = fire_and_meddle, .context = &run.timers[i]};
        start_one(i);
    }
    loop_run(run.loop);
    assert_true(run.fired > TIMERS / 2);
    for (size_t i = 0; i < TIMERS; i++)
        assert_null(run.timers[i].loop);
    loop_destroy(run.loop);
}

static void ring(void *watch)
{
    run.fired++;
    eventfd_write(((struct watch *)watch)->fd, 1);
}

static void stop_at_ring(void *context, int events)
{
    loop_stop(run.loop);
}

static void many_that_are_due_together_let_a_client_in(void **state)
{
    MUST(run.loop = loop_create(&error));
    run.fired = 0;
    struct watch client = {.ready = stop_at_ring};
    assert_true(loop_watch_start(run.loop, &client, eventfd(0, 0), POLLIN));
    for (size_t i = 0; i < TIMERS; i++) {
        run.timers[i] = (struct timer){.fire = ring, .context = &client};
        loop_timer_start(run.loop, &run.timers[i], 0);
    }
    loop_run(run.loop);
    assert_in_range(run.fired, 1, TIMERS - 1);
    loop_watch_stop(&client);
    close(client.fd);
    loop_destroy(run.loop);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_first_is_always_the_earliest_that_is_running),
        cmocka_unit_test(the_work_grows_as_n_log_n),
        cmocka_unit_test(timers_may_stop_and_move_each_other_as_they_fire),
        cmocka_unit_test(many_that_are_due_together_let_a_client_in),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
