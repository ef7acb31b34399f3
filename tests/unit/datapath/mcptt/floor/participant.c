/* The gateway as a floor participant, with the test as its server. */
#include "lib/datapath/lmr/issi/packet.h"
#include "lib/lab/phone.h"
#include "tests/unit/datapath/mcptt/floor/script.h"

enum { GIVEN_SSRC = 0x33333333 };

static void open_plain(void)
{
    stage_plan(FLOOR_PARTICIPANT, true);
    stage_open();
}

static struct floor_message granted(void)
{
    struct floor_message message = with(FLOOR_GRANTED, FIELD_DURATION, 30);
    floor_set_ssrc(&message, GIVEN_SSRC);
    return message;
}

static struct floor_message radio_asks(size_t frames, bool impatient)
{
    stage.at[SIDE_LMR]->config.impatient = impatient;
    stage_talk(SIDE_LMR, frames);
    stage_pass(MOMENT);
    return expect(FLOOR_REQUEST);
}

static void phone_talks(size_t frames)
{
    tell(naming(FLOOR_TAKEN, PHONE));
    stage_talk(SIDE_MCPTT, frames);
    stage_pass(5 * FRAME);
}

static struct frame_list heard_when_granted_after(nanos delay, size_t frames)
{
    open_plain();
    radio_asks(frames, true);
    stage_pass(delay);
    assert_int_equal(frames_heard_at(SIDE_MCPTT), 0);
    tell(granted());
    stage_pass(9 * SECOND);
    assert_int_equal(stage_count(FRAMES_IN), frames);
    assert_int_equal(stage.heard[SIDE_MCPTT].count, 1);
    assert_int_equal(bytes_get_be32(stage.last_voice.octets + 8), GIVEN_SSRC);
    return recording_join(&stage.heard[SIDE_MCPTT]);
}

static void a_radio_granted_late_is_heard_from_its_first_syllable(void **state)
{
    enum { FRAMES = 4 * UTTERANCE_FRAMES };
    struct frame_list prompt = heard_when_granted_after(0, FRAMES);
    const nanos delays[] = {300 * MILLISECOND, 5 * SECOND};
    for (size_t i = 0; i < ARRAY_SIZE(delays); i++) {
        struct frame_list late = heard_when_granted_after(delays[i], FRAMES);
        assert_same_frames(&late, &prompt, i ? 5 : UTTERANCE_FRAMES);
        assert_int_equal(late.count + stage_count(FRAMES_SKIPPED), prompt.count);
        frame_list_free(&late);
    }
    prompt.count = UTTERANCE_FRAMES;
    assert_intelligible(&prompt, utterance(SIDE_LMR, 0), 0.8);
    frame_list_free(&prompt);
}

static void a_turn_outlasts_a_stall_of_four_seconds(void **state)
{
    open_plain();
    phone_talks(10);
    stage_pass(5 * FRAME + 4 * SECOND);
    stage_talk(SIDE_MCPTT, 10);
    stage_pass(SECOND);
    assert_int_equal(stage_count(FRAMES_IN), 20);
}

static void a_phone_past_the_talk_limit_is_refused_until_the_floor_moves_on(void **state)
{
    stage_plan(FLOOR_PARTICIPANT, true);
    stage.group.call.talk_limit = SECOND;
    stage_open();
    phone_talks(200);
    stage_pass(2 * SECOND);
    tell(naming(FLOOR_TAKEN, PHONE));
    stage_pass(2 * SECOND);
    assert_int_equal(stage_status().state, CALL_IDLE);
    const uint64_t carried = stage_count(FRAMES_IN);
    assert_in_range(carried, 48, 50);
    assert_int_equal(stage_count(DROP_TOO_LONG), 200 - carried);
    tell_type(FLOOR_IDLE);
    phone_talks(4);
    assert_int_equal(stage_count(FRAMES_IN), carried + 4);
}

static void a_denied_radio_is_not_heard_at_all(void **state)
{
    open_plain();
    radio_asks(100, true);
    stage_pass(300 * MILLISECOND);
    tell(with(FLOOR_DENY, FIELD_CAUSE, DENY_TAKEN));
    tell_type(FLOOR_IDLE);
    stage_pass(5 * SECOND);
    expect_nothing();
    assert_int_equal(stage.last_voice.size, 0);
    assert_int_equal(stage_count(FRAMES_DISCARDED) + stage_count(DROP_DENIED), 100);
}

static void a_request_is_sent_six_times_and_a_release_three(void **state)
{
    open_plain();
    assert_string_equal(radio_asks(10, false).uri, RADIO);
    stage_pass(5200 * MILLISECOND);
    for (unsigned i = 1; i < 6; i++)
        expect(FLOOR_REQUEST);
    expect_nothing();
    stage_pass(10 * SECOND);
    for (unsigned i = 0; i < 3; i++)
        expect(FLOOR_RELEASE);
    expect_nothing();
    assert_int_equal(stage.at[SIDE_LMR]->figures.spurts_refused, 1);
    tell(granted()); /* too late, and given back */
    expect(FLOOR_RELEASE);
}

static void priorities_are_mapped_and_capped(void **state)
{
    static const struct {
        uint8_t p25, floor;
        bool emergency;
    } cases[] = {{0, 3, false}, {0x1f, 3, false}, {0x24, 7, false}, {0, 9, true}};
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        stage_plan(FLOOR_PARTICIPANT, true);
        struct floor_config *floor = &stage.group.call.floor;
        floor->priority = 3;
        floor->preemptive_priority = 7;
        floor->max_priority = 9;
        stage_open();
        stage.at[SIDE_LMR]->config.priority = cases[i].p25;
        stage.at[SIDE_LMR]->config.emergency = cases[i].emergency;
        const struct floor_message request = radio_asks(10, false);
        assert_int_equal(request.values[FIELD_PRIORITY], cases[i].floor << 8);
        assert_int_equal(request.values[FIELD_INDICATOR], cases[i].emergency ? 0x1000 : 0x8000);
    }
}

static void a_revoke_silences_the_radio_at_once(void **state)
{
    open_plain();
    radio_asks(200, true);
    tell(granted());
    stage_pass(SECOND);
    tell(with(FLOOR_REVOKE, FIELD_CAUSE, REVOKE_TOO_LONG));
    expect(FLOOR_RELEASE);
    const uint64_t heard = frames_heard_at(SIDE_MCPTT);
    tell_type(FLOOR_IDLE);
    stage_pass(5 * SECOND);
    expect_nothing();
    assert_in_range(heard, 45, 55);
    assert_int_equal(frames_heard_at(SIDE_MCPTT), heard);
}

static void when_both_key_up_the_servers_choice_is_heard(void **state)
{
    open_plain();
    radio_asks(50, false);
    phone_talks(50);
    expect(FLOOR_RELEASE);
    stage_pass(SECOND);
    assert_int_equal(stage_count(FRAMES_IN), 50);
    assert_int_equal(stage.at[SIDE_LMR]->figures.spurts_refused, 1);
    assert_int_equal(frames_heard_at(SIDE_MCPTT), 0);
    assert_string_equal(stage_status().talker.uri, PHONE);
}

static void a_queued_radio_listens_until_its_turn(void **state)
{
    stage_plan(FLOOR_PARTICIPANT, true);
    stage.group.call.floor.queueing = true;
    stage_open();
    phone_talks(270);
    assert_int_equal(radio_asks(20, false).values[FIELD_INDICATOR], 0x8400);
    tell(with(FLOOR_POSITION, FIELD_QUEUE_INFO, 1 << 8));
    stage_pass(5400 * MILLISECOND);
    expect(FLOOR_POSITION_REQUEST);
    assert_int_equal(stage_count(FRAMES_IN), 270);
    tell(granted());
    stage_pass(SECOND);
    expect(FLOOR_RELEASE);
    assert_int_equal(stage_count(FRAMES_IN), 290);
    assert_in_range(frames_heard_at(SIDE_MCPTT), 20, 25);
}

static void a_radio_that_leaves_the_queue_or_is_thrown_out(void **state)
{
    stage_plan(FLOOR_PARTICIPANT, true);
    stage.group.call.floor.queueing = true;
    stage_open();
    phone_talks(100);
    radio_signals(ISSI_REQUEST, 7);
    expect(FLOOR_REQUEST);
    radio_signals(ISSI_END, 7);
    expect(FLOOR_RELEASE);
    radio_asks(20, false);
    tell(with(FLOOR_POSITION, FIELD_QUEUE_INFO, POSITION_NOT_QUEUED << 8));
    assert_int_equal(stage.at[SIDE_LMR]->figures.spurts_refused, 1);
    assert_int_equal(stage_status().from, SIDE_MCPTT);
}

static void a_radio_that_is_named_late_asks_again(void **state)
{
    stage_plan(FLOOR_PARTICIPANT, true);
    snprintf(stage.group.call.floor.user_id, CALL_URI_MAX, "sip:radios@mc.example");
    stage_open();
    radio_signals(ISSI_REQUEST, 0);
    assert_string_equal(expect(FLOOR_REQUEST).uri, "sip:radios@mc.example");
    tell(granted());
    radio_signals(ISSI_PROGRESS, RADIO_UNIT);
    assert_string_equal(expect(FLOOR_REQUEST).uri, RADIO);
    tell(naming(FLOOR_TAKEN, RADIO)); /* as a server tells every member */
    expect_nothing();
    assert_int_equal(stage_status().state, CALL_TALKING);
}

static void voice_without_the_floor_is_not_carried_but_asked_about(void **state)
{
    open_plain();
    stage_talk(SIDE_MCPTT, 40);
    stage_pass(900 * MILLISECOND);
    expect(FLOOR_RELEASE);
    expect_nothing();
    stage_pass(SECOND);
    assert_int_equal(stage_count(SPURTS), 0);
    assert_int_equal(stage_count(DROP_NO_FLOOR) + stage_count(FRAMES_DISCARDED), 40);

    tell(naming(FLOOR_TAKEN, "sip:bob@mc.example")); /* nor is another's, under its own key */
    stage_talk(SIDE_MCPTT, 40);
    stage_pass(SECOND);
    assert_int_equal(stage_count(FRAMES_IN), 0);
}

static void voice_that_overtakes_its_taken_loses_nothing(void **state)
{
    open_plain();
    stage_talk(SIDE_MCPTT, 40);
    stage_pass(3 * FRAME + MOMENT);
    tell(naming(FLOOR_TAKEN, PHONE));
    stage_pass(SECOND);
    assert_int_equal(stage_count(FRAMES_IN), 40);
    stage_pass(4100 * MILLISECOND);
    assert_int_equal(stage_status().state, CALL_TALKING);
    stage_pass(500 * MILLISECOND); /* T103 */
    assert_int_equal(stage_status().state, CALL_IDLE);
}

/* The second phone even gets the first one's SSRC. */
static void the_taken_selects_the_key_under_a_short_mki(void **state)
{
    stage_plan(FLOOR_PARTICIPANT, true);
    stage.group.call.mcptt.mki_size = 4;
    stage_open();
    const char *const phones[] = {PHONE, "sip:bob@mc.example", PHONE};
    for (size_t i = 0; i < ARRAY_SIZE(phones); i++) {
        stage.at[SIDE_MCPTT]->config.uri = phones[i];
        phone_change_ssrc(stage.at[SIDE_MCPTT], GIVEN_SSRC);
        tell(naming(FLOOR_TAKEN, phones[i]));
        stage_talk(SIDE_MCPTT, 10);
        stage_pass(11 * FRAME);
        assert_string_equal(stage_status().talker.uri, phones[i]);
        assert_int_equal(stage_count(FRAMES_IN), 10 * (i + 1));
    }
}

static void an_overtaken_idle_is_acknowledged_and_ignored(void **state)
{
    open_plain();
    tell(with(FLOOR_TAKEN, FIELD_SEQUENCE, 0));
    struct floor_message idle = with(FLOOR_IDLE, FIELD_SEQUENCE, UINT16_MAX);
    idle.wants_ack = true;
    assert_int_equal(tell(idle), DROP_FLOOR_UNEXPECTED);
    const struct floor_message ack = expect(FLOOR_ACK);
    assert_int_equal(ack.values[FIELD_ACKED_TYPE], FLOOR_IDLE << 8);
    assert_true(floor_has(&ack, FIELD_SOURCE) && ack.values[FIELD_SOURCE] == SOURCE_PARTICIPANT);
    assert_int_equal(stage_status().state, CALL_TALKING);
    tell(with(FLOOR_IDLE, FIELD_SEQUENCE, 1));
    assert_int_equal(stage_status().state, CALL_IDLE);
}

static void a_server_that_has_restarted_is_followed_at_once(void **state)
{
    open_plain();
    tell(with(FLOOR_IDLE, FIELD_SEQUENCE, 500));
    struct floor_message taken = with(FLOOR_TAKEN, FIELD_SEQUENCE, 1);
    taken.ssrc = 4711;
    assert_int_equal(tell(taken), PACKETS_USED);
    assert_int_equal(stage_status().state, CALL_TALKING);
}

static void a_grant_in_the_sdp_answer_is_used_or_given_back(void **state)
{
    for (unsigned used = 0; used < 2; used++) {
        stage_plan(FLOOR_PARTICIPANT, true);
        struct floor_config *floor = &stage.group.call.floor;
        floor->implicit_request = floor->granted = true;
        floor->granted_ssrc = (struct given_ssrc){true, GIVEN_SSRC};
        floor->send_ssrc = (struct given_ssrc){true, 4660};
        snprintf(floor->user_id, CALL_URI_MAX, RADIO);
        stage_open();
        if (used)
            stage_talk(SIDE_LMR, 100);
        stage_pass(1900 * MILLISECOND);
        expect_nothing();
        stage_pass(400 * MILLISECOND); /* T132, or the end of the speech */
        assert_int_equal(expect(FLOOR_RELEASE).ssrc, 4660);
        assert_int_equal(bytes_get_be32(stage.last_voice.octets + 8), used ? GIVEN_SSRC : 0);
    }
}

static void wireshark_reads_all_that_was_sent(void **state)
{
    assert_dissected("0 4 8 10");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        stage_test(a_radio_granted_late_is_heard_from_its_first_syllable),
        stage_test(a_turn_outlasts_a_stall_of_four_seconds),
        stage_test(a_phone_past_the_talk_limit_is_refused_until_the_floor_moves_on),
        stage_test(a_denied_radio_is_not_heard_at_all),
        stage_test(a_request_is_sent_six_times_and_a_release_three),
        stage_test(priorities_are_mapped_and_capped),
        stage_test(a_revoke_silences_the_radio_at_once),
        stage_test(when_both_key_up_the_servers_choice_is_heard),
        stage_test(a_queued_radio_listens_until_its_turn),
        stage_test(a_radio_that_leaves_the_queue_or_is_thrown_out),
        stage_test(a_radio_that_is_named_late_asks_again),
        stage_test(voice_without_the_floor_is_not_carried_but_asked_about),
        stage_test(voice_that_overtakes_its_taken_loses_nothing),
        stage_test(the_taken_selects_the_key_under_a_short_mki),
        stage_test(an_overtaken_idle_is_acknowledged_and_ignored),
        stage_test(a_server_that_has_restarted_is_followed_at_once),
        stage_test(a_grant_in_the_sdp_answer_is_used_or_given_back),
        cmocka_unit_test(wireshark_reads_all_that_was_sent),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
