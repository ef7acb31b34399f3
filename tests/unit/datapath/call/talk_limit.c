/* A microphone that is stuck. */
#include "tests/unit/datapath/call/puppet.h"

enum { LIMIT = 100 }; /* frames */

static void stick(struct puppet *talker, unsigned call)
{
    calls[call]->config.talk_limit = LIMIT * PERIOD - PERIOD / 2;
    talk(talker, LIMIT + 10);
    assert_int_equal(talker->dismissed, VERDICT_TOO_LONG);
}

static void either_side_is_cut_off_and_the_other_may_talk(void **state)
{
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        struct puppet *stuck = (struct puppet *)calls[side]->legs[side];
        struct puppet *other = (struct puppet *)calls[side]->legs[!side];
        counters = (struct counters){0};
        stick(stuck, side);
        assert_int_equal(other->ends, 1);
        assert_int_equal(calls[side]->latest->outcome, VERDICT_TOO_LONG);
        for (unsigned i = 0; i < 200; i++) {
            if (i <= 20)
                act(other, i < 20 ? ACT_TALK : ACT_RELEASE);
            talk(stuck, 1);
        }
        assert_int_equal(counters.values[FRAMES_IN], LIMIT + 20);
        assert_int_equal(counters.values[DROP_TOO_LONG], 210);
        assert_int_equal(counters.values[SPURTS_TOO_LONG], 1);
    }
    assert_string_equal(verdict_name(VERDICT_TOO_LONG), "too_long");
}

static void a_release_a_pause_or_an_emergency_ends_the_refusal(void **state)
{
    for (unsigned call = 0; call < 3; call++) {
        stick(radio(call), call);
        if (call == 0)
            act(radio(call), ACT_RELEASE);
        pass(call == 1 ? SECOND : 0);
        radio(call)->talker.emergency = call == 2;
        talk(radio(call), 1);
        assert_int_equal(radio(call)->verdict, VERDICT_GRANTED);
    }
    talk(radio(2), 2 * LIMIT);
    assert_int_equal(radio(2)->verdict, VERDICT_TOO_LONG);
}

static void what_was_said_within_the_limit_is_still_played(void **state)
{
    phone(0)->reply = VERDICT_PENDING;
    stick(radio(0), 0);
    answer(phone(0), VERDICT_GRANTED);
    pass(3 * SECOND);
    assert_int_equal(counters.values[FRAMES_IN], LIMIT);
}

static void the_default_is_three_minutes_and_zero_is_none(void **state)
{
    calls[1]->config.talk_limit = 0;
    for (unsigned second = 0; second <= 181; second++) {
        assert_int_equal(counters.values[SPURTS_TOO_LONG], second > 180);
        radio(0)->leg.hang = radio(1)->leg.hang = NEVER;
        act(radio(0), ACT_TALK);
        act(radio(1), ACT_TALK);
        pass(SECOND);
    }
    assert_true(!radio(0)->leg.inbound && radio(1)->leg.inbound);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCHEDULER_TEST(either_side_is_cut_off_and_the_other_may_talk),
        SCHEDULER_TEST(a_release_a_pause_or_an_emergency_ends_the_refusal),
        SCHEDULER_TEST(what_was_said_within_the_limit_is_still_played),
        SCHEDULER_TEST(the_default_is_three_minutes_and_zero_is_none),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
