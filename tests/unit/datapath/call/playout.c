#include "tests/support/testing.h"

#include <stdio.h>

#include "base/util.h"
#include "lib/datapath/call/playout.h"

#define PERIOD (20 * MILLISECOND)

/* A frame is a letter. What is played is written as "a0 b20 ?100": the letter, '?' for a concealed
 * frame or '.' for a pause, and the time in ms. Upper case begins a pause. */
static struct playout playout;
static char played[16000];
static nanos now;
static int32_t highest;

static int start(void **state)
{
    static uint8_t window[PLAYOUT_WINDOW];
    static struct backlog_page pages[32];
    static struct page_stock stock;
    backlog_stock_init(&stock, pages, ARRAY_SIZE(pages), NULL);
    playout_reset(&playout, window, &stock, FRAMES_LONG, PERIOD, 60 * MILLISECOND);
    played[0] = '\0';
    now = SECOND;
    highest = -1;
    return 0;
}

static void run_until(unsigned ms)
{
    const nanos end = SECOND + ms * MILLISECOND;
    while (playout_due(&playout) <= end) {
        now = MAX(now, playout_due(&playout));
        struct coded_frame frame;
        const enum playout_result result = playout_take(&playout, now, &frame);
        const size_t length = strlen(played);
        snprintf(played + length, sizeof(played) - length, "%s%c%d", length ? " " : "",
                 result == PLAYOUT_RECEIVED ? frame.bits[0] : "-?."[result],
                 (int)((now - SECOND + MILLISECOND / 2) / MILLISECOND));
    }
    now = end;
}

static enum counter arrive(unsigned ms, char letter, uint32_t index, unsigned delay)
{
    run_until(ms > 0 ? ms - 1 : 0);
    now = SECOND + ms * MILLISECOND;
    const int32_t order = letter | 0x20;
    const struct arrival arrival = {.frame = {.bits = {letter}, .size = 1},
                                    .index = index,
                                    .delay = delay,
                                    .newest = order > highest,
                                    .pause_next = letter < 'a'};
    highest = MAX(highest, order);
    const enum counter fate = playout_put(&playout, &arrival, now);
    run_until(ms);
    return fate;
}

static void frames_in_order_leave_at_once_and_others_are_sorted(void **state)
{
    arrive(0, 'a', UINT32_MAX, 0);
    arrive(40, 'c', 1, 0);
    assert_int_equal(arrive(41, 'c', 1, 0), DROP_DUPLICATE);
    arrive(45, 'b', 0, 0);
    assert_int_equal(arrive(50, 'a', UINT32_MAX, 0), DROP_DUPLICATE);
    assert_string_equal(played, "a0 b45 c45");
}

static void a_missing_frame_is_waited_for_and_then_concealed(void **state)
{
    arrive(0, 'a', 0, 0);
    arrive(40, 'c', 2, 0);
    arrive(60, 'd', 3, 0);
    assert_int_equal(arrive(90, 'b', 1, 0), DROP_LATE);
    assert_string_equal(played, "a0 ?80 c80 d80");
}

static void a_bundle_leaves_evenly(void **state)
{
    for (unsigned i = 0; i < 6; i++)
        arrive(i / 3 * 60, (char)('a' + i), i, i % 3);
    run_until(150);
    assert_string_equal(played, "a0 b20 c40 d60 e80 f100");
}

static void a_pause_keeps_the_frame_rate_and_late_speech_is_kept(void **state)
{
    arrive(0, 'A', 0, 0);
    assert_int_equal(arrive(75, 'b', 3, 0), PACKETS_USED);
    arrive(95, 'c', 4, 0);
    assert_string_equal(played, "A0 .28 .48 .68 b75 c95");
}

static void timestamps_that_leap_cost_no_frame(void **state)
{
    arrive(0, 'a', 1000, 0);
    arrive(20, 'b', 900000, 0);
    arrive(40, 'c', 900001, 0);
    arrive(60, 'e', 5, 0);
    assert_int_equal(arrive(70, 'd', 900002, 0), DROP_LATE);
    arrive(80, 'f', 6, 0);
    assert_string_equal(played, "a0 b20 c40 e60 f80");
}

static void a_path_that_got_longer_is_followed(void **state)
{
    arrive(0, 'a', 0, 0);
    for (unsigned i = 1; i < 4; i++)
        assert_int_equal(arrive(90 + 20 * i, (char)('a' + i), i, 0), DROP_LATE);
    for (unsigned i = 4; i < 20; i++)
        assert_int_equal(arrive(90 + 20 * i, (char)('a' + i), i, 0), PACKETS_USED);
    assert_contains(played, "r430 s450 t470");
}

static void what_a_stall_held_up_is_played_after_it(void **state)
{
    arrive(0, 'a', 0, 0);
    for (unsigned i = 1; i < 9; i++)
        assert_int_equal(arrive(170, (char)('a' + i), i, 0), PACKETS_USED);
    run_until(260);
    assert_string_equal(played,
                        "a0 ?80 ?100 ?120 ?140 ?160 b170 c170 d170 e179 f198 g218 h238 i258");
}

static void a_repeat_in_a_stall_is_not_played_again(void **state)
{
    arrive(0, 'a', 0, 0);
    highest = -1;
    assert_int_equal(arrive(200, 'a', 0, 0), DROP_DUPLICATE);
}

static void a_flood_is_played_in_real_time_up_to_a_limit(void **state)
{
    const unsigned most = PLAYOUT_HOLD / PERIOD;
    unsigned accepted = 0;
    for (unsigned i = 0; i < most + 100; i++)
        accepted += arrive(0, 'a', i, 0) == PACKETS_USED;
    assert_int_equal(accepted, 4 + most);
    run_until(1000);
    assert_int_equal(playout_length(&playout), most - 51);
    assert_int_equal(arrive(1000, 'b', most + 100, 0), PACKETS_USED);
    playout.closed = true;
    run_until(20000);
    assert_int_equal(playout_length(&playout), 0);
    assert_null(strchr(played, '?'));
    assert_non_null(strchr(played, 'b'));
}

static struct coded_frame numbered_frame(uint32_t number)
{
    uint64_t seed = number + 1;
    struct coded_frame frame = {.size = seeded_random(&seed) % (CODED_FRAME_MAX + 1),
                                .type = number % 16,
                                .condition = number % 4,
                                .errors = (uint8_t)number};
    for (unsigned i = 0; i < frame.size; i++)
        frame.bits[i] = (uint8_t)seeded_random(&seed);
    return frame;
}

/* Neighbours are swapped, and every seventh never comes. */
static void held_frames_of_any_size_come_out_as_they_went_in(void **state)
{
    enum { FRAMES = 301 };
    for (uint32_t n = 0; n < FRAMES; n++, now += PERIOD) {
        const uint32_t index = n ? ((n - 1) ^ 1) + 1 : 0;
        const struct arrival arrival = {numbered_frame(index), index, .newest = index >= n};
        if (index % 7 != 3)
            assert_int_equal(playout_put(&playout, &arrival, now), PACKETS_USED);
    }
    playout.closed = true;
    assert_true(playout_leave_window(&playout));
    for (uint32_t n = 0; n < FRAMES; n++) {
        now = MAX(now, playout_due(&playout));
        struct coded_frame frame, said = numbered_frame(n);
        assert_int_equal(playout_take(&playout, now, &frame),
                         n % 7 == 3 ? PLAYOUT_CONCEALED : PLAYOUT_RECEIVED);
        if (n % 7 != 3)
            assert_memory_equal(&frame, &said, sizeof(frame));
    }
    assert_int_equal(playout_length(&playout), 0);
}

static void end_to_end_a_stall_adds_no_frame_and_a_loss_no_delay(void **state)
{
    playout.end_to_end = true;
    arrive(0, 'a', 0, 0);
    arrive(300, 'b', 1, 0);
    arrive(700, 'c', 21, 0);
    run_until(2000);
    assert_int_equal(playout.next, 22);
    assert_contains(played, "a0 b300 ?700");
    assert_contains(played, "?740 c740");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(frames_in_order_leave_at_once_and_others_are_sorted, start),
        cmocka_unit_test_setup(a_missing_frame_is_waited_for_and_then_concealed, start),
        cmocka_unit_test_setup(a_bundle_leaves_evenly, start),
        cmocka_unit_test_setup(a_pause_keeps_the_frame_rate_and_late_speech_is_kept, start),
        cmocka_unit_test_setup(timestamps_that_leap_cost_no_frame, start),
        cmocka_unit_test_setup(a_path_that_got_longer_is_followed, start),
        cmocka_unit_test_setup(what_a_stall_held_up_is_played_after_it, start),
        cmocka_unit_test_setup(a_repeat_in_a_stall_is_not_played_again, start),
        cmocka_unit_test_setup(held_frames_of_any_size_come_out_as_they_went_in, start),
        cmocka_unit_test_setup(end_to_end_a_stall_adds_no_frame_and_a_loss_no_delay, start),
        cmocka_unit_test_setup(a_flood_is_played_in_real_time_up_to_a_limit, start),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
