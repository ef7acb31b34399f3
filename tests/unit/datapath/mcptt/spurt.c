/* How the MCPTT leg turns packets into spurts and frames. */
#include "tests/unit/datapath/mcptt/phone.h"

static void bundled_frames_keep_their_times(void **state)
{
    static const uint8_t types[] = {AMRWB_6K60, AMRWB_NO_DATA, AMRWB_SPEECH_LOST, AMRWB_23K85,
                                    AMRWB_SID};
    struct test_phone phone = phone_of(ALICE, UINT32_MAX - 700); /* the timestamp wraps */
    assert_int_equal(deliver(phone_frames(&phone, types, 5)), PACKETS_USED);
    assert_int_equal(bench->arrival_count, 5);
    for (unsigned i = 0; i < 5; i++) {
        const struct arrival *arrival = &bench->arrivals[i];
        assert_true(arrival->index == bench->arrivals[0].index + i && arrival->delay == i);
        assert_int_equal(arrival->frame.type, types[i]);
        assert_int_equal(arrival->frame.condition, i == 2 ? FRAME_LOST : FRAME_GOOD);
        assert_int_equal(arrival->pause_next, i == 1 || i == 4);
    }
    talk(&phone);
    assert_int_equal(bench_last_arrival(bench)->index, bench->arrivals[0].index + 5);
}

static void timestamps_may_wobble_and_leap(void **state)
{
    static const struct {
        int32_t ticks, frames;
    } steps[] = {{7, 1}, {-9, 1}, {7 * 320, 8}, {-100000 * 320, -99999}, {0, 1}};
    struct test_phone phone = phone_of(ALICE, 1);
    talk(&phone);
    for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
        const uint32_t before = bench_last_arrival(bench)->index;
        phone.header.timestamp += steps[i].ticks;
        assert_int_equal(talk(&phone), PACKETS_USED);
        assert_int_equal((int32_t)(bench_last_arrival(bench)->index - before), steps[i].frames);
        assert_true(bench_last_arrival(bench)->newest);
    }
}

static void comfort_noise_keeps_a_spurt_but_starts_none(void **state)
{
    struct test_phone phone = phone_of(ALICE, 1);
    assert_int_equal(deliver(phone_frames(&phone, (uint8_t[]){AMRWB_SID}, 1)), PACKETS_USED);
    assert_int_equal(bench->requests, 0);
    talk(&phone);
    for (unsigned i = 0; i < 6; i++) {
        bench_advance(bench, 16 * FRAME); /* every other SID is lost */
        deliver(phone_frames(&phone, (uint8_t[]){AMRWB_SID}, 1));
    }
    assert_true(bench->requests == 1 && bench->arrival_count == 7);
}

static enum counter say_nothing(struct test_phone *phone, uint8_t type)
{
    const enum counter fate = deliver(phone_frames(phone, &type, 1));
    bench_advance(bench, FRAME);
    return fate;
}

static void frames_without_speech_keep_a_spurt_for_two_seconds(void **state)
{
    static const uint8_t types[] = {AMRWB_SID, AMRWB_NO_DATA, AMRWB_SPEECH_LOST};
    for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
        reopen();
        struct test_phone phone = phone_of(ALICE, 1);
        talk(&phone);
        for (unsigned n = 1; n < 500; n++) {
            assert_int_equal(say_nothing(&phone, types[i]), PACKETS_USED);
            assert_int_equal(bench->leg->inbound, n < 100);
        }
        talk(&phone);
        assert_true(bench->leg->inbound && bench->requests == 2);
    }
}

static void a_phone_that_once_overlapped_may_later_follow_at_once(void **state)
{
    struct test_phone alice = phone_of(ALICE, 1), bob = phone_of(BOB, 2);
    talk(&alice);
    deliver(phone_speech(&bob));
    for (unsigned i = 0; i < 50; i++)
        talk(&alice);
    bench_advance(bench, 2 * FRAME);
    assert_int_equal(talk(&bob), PACKETS_USED);
    assert_int_equal(bench->requests, 2);
}

static void comfort_noise_keeps_no_other_phone_out(void **state)
{
    struct test_phone alice = phone_of(ALICE, 1), bob = phone_of(BOB, 2);
    talk(&alice);
    for (unsigned i = 0; i < 10; i++) {
        deliver(phone_frames(&alice, (uint8_t[]){AMRWB_NO_DATA}, 1));
        assert_int_equal(talk(&bob), PACKETS_USED);
    }
    assert_true(bench->requests == 2 && !bench->counters.values[FRAMES_DISCARDED]);
}

static void cut_off(struct test_phone *phone)
{
    assert_int_equal(talk(phone), PACKETS_USED);
    bench->leg->inbound = false;
    bench->leg->type->dismiss(bench->leg, VERDICT_TOO_LONG, bench->now);
}

static void a_stuck_phone_is_refused_until_it_stops_and_others_are_not(void **state)
{
    struct test_phone alice = phone_of(ALICE, 1), bob = phone_of(BOB, 2);
    cut_off(&alice);
    for (unsigned i = 0; i < 150; i++) {
        if (i < 50)
            assert_int_equal(deliver(phone_speech(&bob)), PACKETS_USED);
        assert_int_equal(talk(&alice), DROP_TOO_LONG);
    }
    assert_int_equal(bench->arrival_count, 1 + 50);
    bench_advance(bench, 20 * FRAME);
    assert_int_equal(talk(&alice), PACKETS_USED);
}

static void a_stuck_phone_that_sends_comfort_noise_must_pause_for_two_seconds(void **state)
{
    struct test_phone phone = phone_of(ALICE, 1);
    cut_off(&phone);
    for (unsigned pause = 90; pause <= 100; pause += 10) {
        for (unsigned i = 0; i < pause; i++)
            say_nothing(&phone, AMRWB_SID);
        assert_int_equal(talk(&phone), pause < 100 ? DROP_TOO_LONG : PACKETS_USED);
    }
}

static void padding_is_removed_after_decryption(void **state)
{
    struct test_phone phone = phone_of(ALICE, 1);
    phone.clear = true;
    struct packet packet = phone_speech(&phone);
    packet.octets[0] |= RTP_PADDING_BIT;
    packet.octets[packet.size + 1] = 2;
    packet.size = oracle_seal(&phone.srtp, packet.octets, packet.size + 2);
    assert_int_equal(deliver(packet), PACKETS_USED);
    assert_int_equal(bench_last_arrival(bench)->frame.size, 32);
}

static void the_mode_obeys_set_and_request(void **state)
{
    config.mcptt.mode = AMRWB_19K85;
    config.mcptt.mode_set = 1 << 0 | 1 << 2 | 1 << 4 | 1 << 8;
    reopen();
    assert_int_equal(bench->leg->frame_type, 4);
    static const uint8_t steps[][2] = {{2, 2}, {1, 2}, {12, 2}, {0, 0}, {15, 4}, {0, 0}, {8, 4}};
    struct test_phone phone = phone_of(ALICE, 1);
    phone.request = 0;
    const struct packet stale = phone_speech(&phone);
    for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
        phone.request = steps[i][0];
        talk(&phone);
        assert_int_equal(bench->leg->frame_type, steps[i][1]);
    }
    assert_int_equal(deliver(stale), PACKETS_USED);
    assert_int_equal(bench->leg->frame_type, 4);

    config.mcptt.mode_set = 1 << 7 | 1 << 8;
    reopen();
    assert_int_equal(bench->leg->frame_type, 7);
}

static void a_refused_talker_is_heard_once_it_may_be(void **state)
{
    struct test_phone phone = phone_of(ALICE, 1);
    bench->verdict = VERDICT_NO_KEY;
    assert_int_equal(talk(&phone), DROP_NO_SEND_KEY);
    bench->verdict = VERDICT_PENDING;
    assert_int_equal(talk(&phone), PACKETS_USED);
    assert_int_equal(bench->arrival_count, 1);
}

static void a_talker_who_follows_loses_no_frame(void **state)
{
    for (unsigned frames = 1; frames < 6; frames++) {
        reopen();
        struct test_phone alice = phone_of(ALICE, 1), bob = phone_of(BOB, 2);
        talk(&alice);
        for (unsigned i = 0; i < frames; i++)
            assert_int_equal(talk(&bob), PACKETS_USED);
        bench_advance(bench, FRAME);
        assert_true(bench->releases == 1 && bench->requests == 2);
        assert_int_equal(bench->arrival_count, 1 + frames);
        for (unsigned i = 0; i < frames; i++) {
            const struct coded_frame frame = test_frame(AMRWB_12K65, 2 + i * AMRWB_FRAME_TICKS);
            assert_memory_equal(&bench->arrivals[1 + i].frame, &frame, sizeof(frame));
        }
    }
}

static void a_talker_keeps_the_call_against_a_second_one(void **state)
{
    struct test_phone alice = phone_of(ALICE, 1), bob = phone_of(BOB, 2);
    for (unsigned i = 0; i < 10; i++) {
        assert_int_equal(deliver(phone_speech(&alice)), PACKETS_USED);
        assert_int_equal(talk(&bob), i == 0 ? PACKETS_USED : DROP_BUSY);
    }
    assert_true(bench->releases == 0 && bench->arrival_count == 10);
    assert_int_equal(bench->counters.values[FRAMES_DISCARDED], 1);
    for (unsigned i = 0; i < 15; i++)
        talk(&bob);
    assert_true(bench->releases == 1 && bench->arrival_count > 10);
}

static void so_it_does_when_either_bundles_its_frames(void **state)
{
    static const uint8_t types[8] = {[0 ... 7] = AMRWB_23K85};
    static const unsigned bundles[][2] = {{2, 2}, {8, 1}, {1, 8}};
    for (size_t i = 0; i < ARRAY_SIZE(bundles); i++) {
        reopen();
        struct test_phone phones[] = {phone_of(ALICE, 1), phone_of(BOB, 2)};
        for (unsigned frame = 0; frame < 32; frame++) {
            for (unsigned n = 0; n < 2; n++)
                if (frame % bundles[i][n] == 0)
                    deliver(phone_frames(&phones[n], types, bundles[i][n]));
            bench_advance(bench, FRAME);
        }
        assert_true(bench->releases == 0 && bench->arrival_count == 32);
    }
}

static void a_talkers_new_ssrc_is_followed_at_once(void **state)
{
    struct test_phone before = phone_of(ALICE, 1), after = phone_of(ALICE, 2);
    talk(&before);
    assert_int_equal(deliver(phone_speech(&after)), PACKETS_USED);
    assert_true(bench->releases == 1 && bench->arrival_count == 2);
    assert_int_equal(talk(&before), DROP_BUSY);
    assert_int_equal(talk(&after), PACKETS_USED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        LEG_TEST(bundled_frames_keep_their_times),
        LEG_TEST(timestamps_may_wobble_and_leap),
        LEG_TEST(comfort_noise_keeps_a_spurt_but_starts_none),
        LEG_TEST(frames_without_speech_keep_a_spurt_for_two_seconds),
        LEG_TEST(a_phone_that_once_overlapped_may_later_follow_at_once),
        LEG_TEST(comfort_noise_keeps_no_other_phone_out),
        LEG_TEST(a_stuck_phone_is_refused_until_it_stops_and_others_are_not),
        LEG_TEST(a_stuck_phone_that_sends_comfort_noise_must_pause_for_two_seconds),
        LEG_TEST(padding_is_removed_after_decryption),
        LEG_TEST(the_mode_obeys_set_and_request),
        LEG_TEST(a_refused_talker_is_heard_once_it_may_be),
        LEG_TEST(a_talker_who_follows_loses_no_frame),
        LEG_TEST(a_talker_keeps_the_call_against_a_second_one),
        LEG_TEST(so_it_does_when_either_bundles_its_frames),
        LEG_TEST(a_talkers_new_ssrc_is_followed_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
