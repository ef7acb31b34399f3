/* Who may talk, and when frames leave. */
#include "tests/unit/datapath/call/puppet.h"

static void a_batch_runs_when_full_or_after_a_millisecond(void **state)
{
    const nanos start = now;
    for (unsigned i = 0; i < CALLS; i++)
        act(phone(i), ACT_TALK);
    pass(PERIOD);
    for (unsigned i = 0; i < CALLS; i++) {
        assert_int_equal(radio(i)->sent, 1);
        assert_int_equal(radio(i)->last_sent - start, i < CODEC_BATCH ? 0 : BATCH_WAIT);
    }
}

static void a_spurt_is_drained_and_its_last_group_filled(void **state)
{
    radio(0)->talker.unit = 201;
    phone(0)->group = 9;
    talk(radio(0), 9);
    act(radio(0), ACT_RELEASE);
    pass(SECOND);
    assert_string_equal(phone(0)->heard.uri, "sip:201@iwf.example");
    assert_int_equal(phone(0)->sent, 18);
    assert_int_equal(phone(0)->ends, 1);
    assert_int_equal(counters.values[FRAMES_IN], 9);
    assert_int_equal(scheduler_spurts(scheduler), 0);
}

static void only_gaps_within_a_spurt_count_as_concealed(void **state)
{
    talk(phone(0), 5);
    phone(0)->index += 2;
    pass(2 * PERIOD);
    talk(phone(0), 5);
    pass(SECOND);
    assert_int_equal(radio(0)->heard.unit, 9001);
    assert_int_equal(phone(0)->dismissed, VERDICT_SILENT);
    assert_int_equal(radio(0)->ends, 1);
    assert_int_equal(counters.values[FRAMES_CONCEALED], 2);
}

static void a_group_is_half_duplex_until_an_emergency(void **state)
{
    for (unsigned i = 0; i < 10; i++) {
        act(phone(0), ACT_TALK);
        talk(radio(0), 1);
    }
    assert_int_equal(phone(0)->begins, 0);
    assert_int_equal(counters.values[DROP_BUSY], 10);
    assert_int_equal(counters.values[SPURTS_REFUSED_BUSY], 1);
    act(phone(0), ACT_TALK); /* still waiting in a batch when it is cut off */
    radio(0)->talker.emergency = true;
    talk(radio(0), 3);
    assert_int_equal(phone(0)->dismissed, VERDICT_PREEMPTED);
    assert_int_equal(radio(0)->sent, 10);
    assert_int_equal(phone(0)->sent, 3);
    assert_true(phone(0)->heard.emergency);
}

static void a_prompt_reply_loses_no_word(void **state)
{
    talk(phone(0), 10);
    pass(150 * MILLISECOND);
    talk(radio(0), 10);
    assert_int_equal(radio(0)->grants, 1);
    assert_int_equal(phone(0)->sent, 10);
    assert_int_equal(counters.values[PACKETS_USED], 20);
}

static void a_radio_may_begin_in_a_phones_pause_unless_it_was_talking_over_it(void **state)
{
    for (unsigned overlaps = 0; overlaps < 2; overlaps++) {
        talk(phone(overlaps), 10);
        if (overlaps)
            act(radio(overlaps), ACT_TALK);
        phone(overlaps)->pausing = true;
        talk(phone(overlaps), 1);
        act(radio(overlaps), ACT_TALK);
        assert_int_equal(verdict_accepts(radio(overlaps)->verdict), !overlaps);
    }
}

static void words_wait_for_a_grant_and_a_denial_discards_them(void **state)
{
    phone(0)->reply = phone(1)->reply = VERDICT_PENDING;
    talk(radio(0), 15);
    act(radio(0), ACT_RELEASE);
    assert_int_equal(phone(0)->sent, 0);
    answer(phone(0), VERDICT_GRANTED);
    pass(SECOND);
    assert_int_equal(counters.values[FRAMES_IN], 15);

    talk(radio(1), 15);
    answer(phone(1), VERDICT_DENIED);
    phone(1)->reply = VERDICT_GRANTED;
    talk(radio(1), 50);
    assert_int_equal(phone(1)->sent + phone(1)->ends, 0);
    assert_int_equal(counters.values[FRAMES_DISCARDED], 15);
    assert_int_equal(counters.values[DROP_DENIED], 50);
    act(radio(1), ACT_RELEASE);
    talk(radio(1), 1);
    assert_int_equal(phone(1)->sent, 1);
}

static void past_the_limit_only_emergencies_are_admitted(void **state)
{
    scheduler->admission.max_spurts = 10;
    for (unsigned i = 0; i < CALLS; i++) {
        phone(i)->talker.emergency = i >= 15;
        act(phone(i), ACT_TALK);
        assert_int_equal(phone(i)->verdict == VERDICT_GRANTED, i < 10 || (i >= 15 && i < 18));
    }
    assert_int_equal(counters.values[SPURTS_REFUSED_OVERLOAD], CALLS - 13);
}

static void measured_load_limits_admission(void **state)
{
    scheduler->admission.frame_cost[FORMAT_AMRWB][FORMAT_IMBE] = 0.045F * PERIOD;
    for (unsigned i = 0; i < 10; i++)
        act(phone(i), ACT_TALK);
    for (unsigned i = 0; i < 20; i++)
        scheduler_report_load(scheduler, 3 * PERIOD / 10, PERIOD);
    act(phone(10), ACT_TALK);
    assert_int_equal(phone(10)->verdict, VERDICT_OVERLOAD);
    phone(10)->talker.emergency = true;
    act(phone(10), ACT_TALK);
    assert_int_equal(phone(10)->verdict, VERDICT_GRANTED);
}

static void whatever_legs_do_every_spurt_ends(void **state)
{
    uint64_t seed = 11, accepted = 0;
    for (unsigned round = 0; round < 20000; round++) {
        const uint32_t luck = seeded_random(&seed), call = luck / 2 % 3;
        struct puppet *puppet = luck & 1 ? phone(call) : radio(call);
        puppet->talker.emergency = seeded_random(&seed) % 30 == 0;
        puppet->lost_key = seeded_random(&seed) % 50 == 0;
        puppet->reply = seeded_random(&seed) % 8 ? luck >> 8 & 1 : VERDICT_DENIED;
        const unsigned what = seeded_random(&seed) % 10;
        const uint64_t used = counters.values[PACKETS_USED];
        act(puppet, what < 2 ? ACT_RELEASE + what : ACT_TALK);
        accepted += what >= 2 && counters.values[PACKETS_USED] > used;
        pass(seeded_random(&seed) % 3 * (nanos)(luck >> 16) * 64);
        assert_false(phone(call)->leg.inbound && radio(call)->leg.inbound);
        assert_false(phone(call)->leg.outbound && radio(call)->leg.outbound);
    }
    pass(30 * SECOND);
    assert_true(counters.values[SPURTS] > 300);
    assert_int_equal(scheduler_spurts(scheduler), 0);
    assert_int_equal(counters.values[FRAMES_IN] + counters.values[FRAMES_DISCARDED], accepted);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCHEDULER_TEST(a_batch_runs_when_full_or_after_a_millisecond),
        SCHEDULER_TEST(a_spurt_is_drained_and_its_last_group_filled),
        SCHEDULER_TEST(only_gaps_within_a_spurt_count_as_concealed),
        SCHEDULER_TEST(a_group_is_half_duplex_until_an_emergency),
        SCHEDULER_TEST(a_prompt_reply_loses_no_word),
        SCHEDULER_TEST(a_radio_may_begin_in_a_phones_pause_unless_it_was_talking_over_it),
        SCHEDULER_TEST(words_wait_for_a_grant_and_a_denial_discards_them),
        SCHEDULER_TEST(past_the_limit_only_emergencies_are_admitted),
        SCHEDULER_TEST(measured_load_limits_admission),
        SCHEDULER_TEST(whatever_legs_do_every_spurt_ends),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
