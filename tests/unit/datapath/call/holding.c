/* Speech that must wait: for a grant, behind other spurts, and when there is no room for it. */
#include "tests/unit/datapath/call/puppet.h"

enum { PER_SECOND = SECOND / PERIOD, MOST_HELD = PLAYOUT_HOLD / PERIOD };

static void assert_all_played(uint64_t frames)
{
    pass(40 * SECOND);
    assert_int_equal(counters.values[FRAMES_IN], frames);
    assert_int_equal(counters.values[FRAMES_DISCARDED], 0);
    assert_int_equal(scheduler_spurts(scheduler), 0);
}

static void say(struct puppet *puppet, unsigned frames)
{
    talk(puppet, frames);
    act(puppet, ACT_RELEASE);
}

static void a_grant_after_five_seconds_costs_nothing_in_any_mode(void **state)
{
    for (unsigned mode = 0; mode <= AMRWB_MODES; mode++) {
        struct puppet *talker = mode < AMRWB_MODES ? phone(mode) : radio(mode);
        struct puppet *listener = mode < AMRWB_MODES ? radio(mode) : phone(mode);
        talker->mode = mode % AMRWB_MODES;
        listener->reply = VERDICT_PENDING;
        talk(talker, 5 * PER_SECOND);
        assert_int_equal(listener->sent, 0);
        answer(listener, VERDICT_GRANTED);
        say(talker, PER_SECOND);
    }
    assert_all_played((AMRWB_MODES + 1UL) * 6 * PER_SECOND);
}

static void past_the_hold_only_what_did_not_fit_is_lost(void **state)
{
    phone(0)->mode = AMRWB_23K85;
    radio(0)->reply = VERDICT_PENDING;
    talk(phone(0), MOST_HELD + 100);
    answer(radio(0), VERDICT_GRANTED);
    say(phone(0), 200);
    assert_int_equal(counters.values[DROP_QUEUE_FULL], 100);
    assert_all_played(MOST_HELD + 200);
    assert_int_equal(counters.values[FRAMES_CONCEALED], 0);
}

static void four_spurts_are_held_and_each_has_its_own_wait_for_a_grant(void **state)
{
    phone(0)->mode = AMRWB_23K85;
    radio(0)->reply = phone(0)->reply = VERDICT_PENDING;
    for (unsigned i = 0; i < CALL_SPURTS; i++) {
        struct puppet *talker = i == 2 ? radio(0) : phone(0);
        say(talker, i == 3 ? 3 * PER_SECOND : PER_SECOND / 2);
    }
    say(radio(0), 1);
    assert_int_equal(radio(0)->verdict, VERDICT_BUSY);
    for (unsigned i = 0; i < CALL_SPURTS; i++) {
        struct puppet *listener = i == 2 ? phone(0) : radio(0);
        assert_true(listener->leg.outbound);
        assert_int_equal(calls[0]->current->from, i == 2 ? SIDE_LMR : SIDE_MCPTT);
        answer(listener, VERDICT_GRANTED);
        listener->reply = VERDICT_PENDING;
        pass(5 * SECOND);
    }
    assert_all_played(3 * (PER_SECOND / 2) + 3 * PER_SECOND);
}

static void a_radio_may_answer_a_phone_whose_words_still_wait(void **state)
{
    radio(0)->reply = VERDICT_PENDING;
    talk(phone(0), 100);
    pass(150 * MILLISECOND);
    say(radio(0), 5 * PER_SECOND);
    answer(radio(0), VERDICT_GRANTED);
    assert_all_played(100 + 5 * PER_SECOND);
}

static void an_emergency_passes_every_spurt_that_waits(void **state)
{
    radio(0)->reply = VERDICT_PENDING;
    for (unsigned i = 0; i < CALL_SPURTS; i++)
        say(phone(0), 50);
    radio(0)->talker.emergency = true;
    talk(radio(0), 3);
    assert_int_equal(phone(0)->sent, 3);
    assert_int_equal(counters.values[SPURTS_PREEMPTED], CALL_SPURTS);
    assert_int_equal(counters.values[FRAMES_DISCARDED], CALL_SPURTS * 50);
}

static void a_talker_whose_grant_never_comes_is_told_so(void **state)
{
    phone(0)->reply = VERDICT_PENDING;
    talk(radio(0), 29 * PER_SECOND);
    assert_true(radio(0)->leg.inbound);
    talk(radio(0), 2 * PER_SECOND);
    assert_int_equal(radio(0)->dismissed, VERDICT_UNANSWERED);
    assert_int_equal(phone(0)->ends, 1);
    assert_int_equal(counters.values[FRAMES_DISCARDED], MOST_HELD);
    assert_int_equal(counters.values[SPURTS_DENIED], 1);
    /* It talks on, so the other side has been asked again. */
    assert_int_equal(phone(0)->begins, 2);
    answer(phone(0), VERDICT_GRANTED);
    talk(radio(0), 10);
    assert_true(phone(0)->sent >= 10);
}

/* Returns how many frames of a spurt are held before the first is dropped. */
static unsigned fill(unsigned call)
{
    const uint64_t dropped = counters.values[DROP_QUEUE_FULL];
    phone(call)->mode = AMRWB_12K65;
    radio(call)->reply = VERDICT_PENDING;
    unsigned frames = 0;
    for (; counters.values[DROP_QUEUE_FULL] == dropped; frames++)
        act(phone(call), ACT_TALK);
    return frames - 1;
}

static void without_the_reserve_a_call_has_its_own_pages_and_all_come_back(void **state)
{
    struct backlog_page *const end = scheduler->reserve.end;
    scheduler->reserve.end = scheduler->reserve.first + 20;
    const unsigned with_reserve = fill(0), without = fill(1);
    assert_in_range(without, 3 * PER_SECOND, with_reserve - 200);
    answer(radio(1), VERDICT_GRANTED);
    pass(15 * PERIOD);
    say(phone(1), 50);
    answer(radio(0), VERDICT_GRANTED);
    assert_all_played(with_reserve + without + 50);
    assert_int_equal(fill(2), with_reserve);
    answer(radio(2), VERDICT_DENIED);
    assert_int_equal(fill(1), with_reserve);
    scheduler->reserve.end = end;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCHEDULER_TEST(a_grant_after_five_seconds_costs_nothing_in_any_mode),
        SCHEDULER_TEST(past_the_hold_only_what_did_not_fit_is_lost),
        SCHEDULER_TEST(four_spurts_are_held_and_each_has_its_own_wait_for_a_grant),
        SCHEDULER_TEST(a_radio_may_answer_a_phone_whose_words_still_wait),
        SCHEDULER_TEST(an_emergency_passes_every_spurt_that_waits),
        SCHEDULER_TEST(a_talker_whose_grant_never_comes_is_told_so),
        SCHEDULER_TEST(without_the_reserve_a_call_has_its_own_pages_and_all_come_back),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
