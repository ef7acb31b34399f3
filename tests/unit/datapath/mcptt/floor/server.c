/* The gateway as the floor server, with the test as its participant. */
#include "lib/datapath/lmr/issi/packet.h"
#include "tests/unit/datapath/mcptt/floor/script.h"

static void plan(bool queueing)
{
    stage_plan(FLOOR_SERVER, true);
    stage.group.call.floor.queueing = queueing;
    stage.group.call.floor.preemptive_priority = 100;
}

static void open_and_join(void)
{
    stage_open();
    stage_pass(3 * SECOND);
    expect(FLOOR_IDLE);
    expect_nothing();
}

static void phone_gets_floor(size_t frames)
{
    tell(naming(FLOOR_REQUEST, PHONE));
    expect(FLOOR_GRANTED);
    stage_talk(SIDE_MCPTT, frames);
    stage_pass(5 * FRAME);
}

static void radio_gets_floor(size_t frames)
{
    stage_talk(SIDE_LMR, frames);
    stage_pass(5 * FRAME);
    const struct floor_message taken = expect(FLOOR_TAKEN);
    assert_string_equal(taken.uri, RADIO);
    assert_int_equal(taken.voice_ssrc, bytes_get_be32(stage.last_voice.octets + 8));
}

#define expect_cause(type, cause) assert_int_equal(expect(type).values[FIELD_CAUSE], cause)

/* From user number `user` behind a non-controlling function. */
static struct floor_message tracked(enum floor_type type, uint8_t user, uint8_t priority)
{
    struct floor_message message = with(type, FIELD_PRIORITY, priority << 8);
    message.track =
        (struct floor_track){14, {1, 7, 'u', 'n', 'k', 'n', 'o', 'w', 'n', [13] = user}};
    return message;
}

static uint8_t user_of(struct floor_message message)
{
    return message.track.octets[13];
}

static void a_turn_ends_in_ten_idles(void **state)
{
    plan(false);
    open_and_join();
    phone_gets_floor(20);
    stage_pass(1500 * MILLISECOND);
    assert_string_equal(stage_status().talker.uri, PHONE);
    assert_int_equal(stage_count(FRAMES_IN), 20);
    tell((struct floor_message){.type = FLOOR_RELEASE, .wants_ack = true});
    assert_int_equal(expect(FLOOR_ACK).values[FIELD_SOURCE], SOURCE_CONTROLLING);
    stage_pass(60 * SECOND);
    const uint16_t first = expect(FLOOR_IDLE).values[FIELD_SEQUENCE];
    for (unsigned i = 1; i < 10; i++)
        assert_int_equal(expect(FLOOR_IDLE).values[FIELD_SEQUENCE], (uint16_t)(first + i));
    expect_nothing();
    assert_int_equal(stage_floor()->machine->due(stage_floor()), NEVER);
}

static void an_unused_grant_is_repeated_and_then_taken_back(void **state)
{
    plan(false);
    stage.group.call.floor.max_priority = 5;
    open_and_join();
    tell(with(FLOOR_REQUEST, FIELD_PRIORITY, 200 << 8));
    stage_pass(4400 * MILLISECOND);
    const struct floor_message granted = expect(FLOOR_GRANTED);
    assert_int_equal(granted.values[FIELD_PRIORITY], 5 << 8);
    assert_int_equal(granted.values[FIELD_DURATION], 30);
    assert_int_equal(stage_status().talker.priority, 0);
    for (unsigned i = 1; i < 3; i++)
        assert_int_equal(expect(FLOOR_GRANTED).voice_ssrc, granted.voice_ssrc);
    expect_nothing();
    stage_pass(200 * MILLISECOND);
    expect(FLOOR_IDLE);
}

static void a_phone_that_talks_too_long_is_revoked(void **state)
{
    plan(false);
    stage.group.call.floor.talk_limit = 2;
    open_and_join();
    phone_gets_floor(290);
    stage_pass(5500 * MILLISECOND);
    for (unsigned i = 0; i < 3; i++)
        expect_cause(FLOOR_REVOKE, REVOKE_TOO_LONG);
    expect(FLOOR_IDLE);
    expect_cause(FLOOR_REVOKE, REVOKE_NO_PERMISSION);
    assert_in_range(stage_count(FRAMES_IN), 248, 250);
    assert_in_range(stage_count(DROP_NO_FLOOR), 25, 35);
}

static void so_is_a_radio(void **state)
{
    plan(false);
    stage.group.call.floor.talk_limit = 1;
    open_and_join();
    stage.at[SIDE_LMR]->config.impatient = true;
    radio_gets_floor(90);
    stage_pass(1800 * MILLISECOND);
    expect(FLOOR_IDLE);
    assert_in_range(frames_heard_at(SIDE_MCPTT), 47, 50);
}

static void stick_phone(void)
{
    plan(false);
    stage.group.call.talk_limit = SECOND;
    open_and_join();
    phone_gets_floor(200);
    stage_pass(SECOND);
    expect_cause(FLOOR_REVOKE, REVOKE_TOO_LONG);
    expect(FLOOR_IDLE);
}

static void a_stuck_phone_cannot_take_the_next_ones_turn(void **state)
{
    stick_phone();
    const uint64_t carried = stage_count(FRAMES_IN);
    tell(naming(FLOOR_REQUEST, "sip:bob@mc.example"));
    expect(FLOOR_GRANTED);
    stage_pass(3 * SECOND);
    assert_int_equal(stage_count(FRAMES_IN), carried);
    assert_int_equal(stage_count(DROP_TOO_LONG), 200 - carried);
}

static void a_stuck_phone_that_asks_again_is_heard(void **state)
{
    stick_phone();
    const uint64_t carried = stage_count(FRAMES_IN);
    tell(naming(FLOOR_REQUEST, PHONE));
    expect(FLOOR_GRANTED);
    stage_pass(10 * FRAME);
    assert_true(stage_count(FRAMES_IN) >= carried + 10);
}

static void the_radio_systems_answer_is_the_phones(void **state)
{
    for (unsigned denies = 0; denies < 2; denies++) {
        plan(true);
        stage.group.call.lmr.role = LMR_SERVING;
        open_and_join();
        stage.at[SIDE_LMR]->config.answer_delay = 300 * MILLISECOND;
        stage.at[SIDE_LMR]->config.denies = denies;
        tell_type(FLOOR_REQUEST);
        expect_nothing();
        tell_type(FLOOR_REQUEST);
        assert_int_equal(expect(FLOOR_POSITION).values[FIELD_QUEUE_INFO] >> 8, POSITION_UNKNOWN);
        stage_pass(300 * MILLISECOND);
        expect(denies ? FLOOR_DENY : FLOOR_GRANTED);
    }
}

static void only_a_preemptive_request_takes_the_floor_from_a_radio(void **state)
{
    const struct floor_message winners[] = {
        with(FLOOR_REQUEST, FIELD_PRIORITY, 100 << 8),
        with(FLOOR_REQUEST, FIELD_INDICATOR, INDICATOR_IMMINENT_PERIL),
        with(FLOOR_REQUEST, FIELD_INDICATOR, INDICATOR_EMERGENCY),
    };
    for (size_t i = 0; i < ARRAY_SIZE(winners); i++) {
        plan(false);
        open_and_join();
        radio_gets_floor(100);
        tell(with(FLOOR_REQUEST, FIELD_PRIORITY, 99 << 8));
        expect_cause(FLOOR_DENY, DENY_TAKEN);
        tell_type(FLOOR_RELEASE);
        expect(FLOOR_TAKEN);
        tell(winners[i]);
        expect(FLOOR_GRANTED);
        expect_nothing();
        assert_int_equal(stage.at[SIDE_LMR]->figures.spurts_refused, 1);
        assert_int_equal(stage_status().talker.emergency, i == 2);
    }
}

static void an_emergency_radio_takes_the_floor_from_a_phone(void **state)
{
    plan(false);
    open_and_join();
    phone_gets_floor(40);
    stage.at[SIDE_LMR]->config.emergency = true;
    stage_talk(SIDE_LMR, 40);
    stage_pass(MOMENT);
    expect_cause(FLOOR_REVOKE, REVOKE_PREEMPTED);
    assert_int_equal(expect(FLOOR_TAKEN).values[FIELD_INDICATOR], INDICATOR_EMERGENCY);
    const uint64_t heard = frames_heard_at(SIDE_LMR);
    stage_pass(SECOND);
    expect(FLOOR_IDLE);
    assert_int_equal(frames_heard_at(SIDE_LMR), heard);
    assert_true(frames_heard_at(SIDE_MCPTT) >= 40);
}

static void the_queue_is_served_by_priority_and_then_in_order(void **state)
{
    plan(true);
    open_and_join();
    radio_gets_floor(20);
    static const uint8_t priorities[] = {1, 1, 5, 0}, positions[] = {1, 2, 1, 4};
    for (size_t user = 0; user < ARRAY_SIZE(priorities); user++) {
        tell(tracked(FLOOR_REQUEST, user, priorities[user]));
        assert_int_equal(expect(FLOOR_POSITION).values[FIELD_QUEUE_INFO],
                         positions[user] << 8 | priorities[user]);
    }
    tell(tracked(FLOOR_REQUEST, 9, 0));
    expect_cause(FLOOR_DENY, DENY_QUEUE_FULL);
    tell(tracked(FLOOR_RELEASE, 3, 0));
    assert_int_equal(user_of(expect(FLOOR_TAKEN)), 3);
    tell(tracked(FLOOR_POSITION_REQUEST, 3, 0));
    assert_int_equal(expect(FLOOR_POSITION).values[FIELD_QUEUE_INFO] >> 8, POSITION_NOT_QUEUED);
    stage_pass(500 * MILLISECOND);
    static const uint8_t order[] = {2, 0, 1};
    for (size_t i = 0; i < ARRAY_SIZE(order); i++) {
        assert_int_equal(user_of(expect(FLOOR_GRANTED)), order[i]);
        tell(tracked(FLOOR_RELEASE, order[i], 0));
    }
    expect(FLOOR_IDLE);
}

static void one_phone_preempts_another(void **state)
{
    plan(false);
    open_and_join();
    tell(tracked(FLOOR_REQUEST, 1, 0));
    expect(FLOOR_GRANTED);
    tell(tracked(FLOOR_REQUEST, 2, 100));
    assert_int_equal(user_of(expect(FLOOR_REVOKE)), 1);
    expect_nothing();
    tell(tracked(FLOOR_RELEASE, 1, 0));
    assert_int_equal(user_of(expect(FLOOR_GRANTED)), 2);
}

static void a_radio_waits_in_the_queue(void **state)
{
    plan(true);
    open_and_join();
    phone_gets_floor(40);
    stage_talk(SIDE_LMR, 20);
    stage_pass(800 * MILLISECOND);
    assert_int_equal(stage.at[SIDE_LMR]->state, STATION_ASKING);
    tell_type(FLOOR_RELEASE);
    stage_pass(SECOND);
    assert_string_equal(expect(FLOOR_TAKEN).uri, RADIO);
    expect(FLOOR_IDLE);
    assert_int_equal(stage_count(FRAMES_IN), 60);
}

static void talkers_that_are_named_late_are_passed_on(void **state)
{
    plan(false);
    open_and_join();
    radio_signals(ISSI_REQUEST, 0);
    assert_string_equal(expect(FLOOR_TAKEN).uri, "sip:gateway@" LAB_DOMAIN);
    radio_signals(ISSI_PROGRESS, RADIO_UNIT);
    assert_string_equal(expect(FLOOR_TAKEN).uri, RADIO);
    radio_signals(ISSI_END, 0);
    expect(FLOOR_IDLE);

    tell_type(FLOOR_REQUEST);
    expect(FLOOR_GRANTED);
    phone_gets_floor(10);
    assert_string_equal(stage_status().talker.uri, PHONE);
}

static void an_implicit_request_is_granted(void **state)
{
    plan(false);
    struct floor_config *floor = &stage.group.call.floor;
    floor->implicit_request = floor->granted = true;
    floor->granted_ssrc = (struct given_ssrc){true, 77};
    stage_open();
    stage_talk(SIDE_MCPTT, 10);
    stage_pass(SECOND / 2);
    assert_int_equal(expect(FLOOR_GRANTED).voice_ssrc, 77);
    assert_int_equal(stage_count(FRAMES_IN), 10);
}

static void a_worker_that_takes_no_more_denies(void **state)
{
    plan(true);
    open_and_join();
    scheduler_refuse_spurts(stage.scheduler, true);
    tell_type(FLOOR_REQUEST);
    expect_cause(FLOOR_DENY, CAUSE_NO_RESOURCES);
    assert_int_equal(tell_type(FLOOR_GRANTED), DROP_FLOOR_UNEXPECTED);
}

static void wireshark_reads_all_that_was_sent(void **state)
{
    assert_dissected("1 2 3 5 6 9 10");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(a_turn_ends_in_ten_idles),
        stage_test(an_unused_grant_is_repeated_and_then_taken_back),
        stage_test(a_phone_that_talks_too_long_is_revoked),
        stage_test(so_is_a_radio),
        stage_test(a_stuck_phone_cannot_take_the_next_ones_turn),
        stage_test(a_stuck_phone_that_asks_again_is_heard),
        stage_test(the_radio_systems_answer_is_the_phones),
        stage_test(only_a_preemptive_request_takes_the_floor_from_a_radio),
        stage_test(an_emergency_radio_takes_the_floor_from_a_phone),
        stage_test(the_queue_is_served_by_priority_and_then_in_order),
        stage_test(one_phone_preempts_another),
        stage_test(a_radio_waits_in_the_queue),
        stage_test(talkers_that_are_named_late_are_passed_on),
        stage_test(an_implicit_request_is_granted),
        stage_test(a_worker_that_takes_no_more_denies),
        cmocka_unit_test(wireshark_reads_all_that_was_sent),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
