/* Group calls that SDP sets up on the running daemon, with speech through each. */
#include "tests/calls/support/offers.h"

#define RELAYED_VOICE "m=audio 7000 RTP/SAVP 97\r\na=rtpmap:97 X-P25-IMBE/8000\r\n"

static void a_phone_calls_and_an_update_loses_nothing(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = offers_group(rig, FLOOR_SERVER, false, false);
    offers_start(rig);
    const json_int_t ports = offers_status(rig, "free_ports");

    static const char offer[] = PHONE_HEAD
        "m=video 9000 RTP/AVP 31\r\nm=audio 7000 RTP/SAVP 8 110\r\n"
        "a=rtpmap:110 amr-wb/16000\r\na=fmtp:110 octet-align=1; mode-set=0,1\r\n" PHONE_FLOOR
        "a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_floor_ssrc=4660\r\n";
    const char *to_radio = offers_ask(rig, offer, "offer", "one", "sip:lab0@mc.example");
    assert_contains(to_radio, "s=TIA-P25-Groupcall\r\n");
    assert_contains(to_radio, " RTP/AVP 100\r\na=rtpmap:100 X-TIA-P25-IMBE/8000\r\n");
    const char *answer = offers_ask(rig, RADIO_SDP, "answer", "one");
    assert_contains(answer, "m=video 0 RTP/AVP 31\r\nm=audio ");
    assert_contains(answer, " RTP/SAVP 110\r\ni=speech\r\na=rtpmap:110 AMR-WB/16000\r\n");
    assert_contains(answer, "mode-set=0,1\r\n");
    assert_contains(answer, "a=fmtp:MCPTT mc_priority=5;mc_floor_ssrc=");

    group->call.mcptt.payload_type = 110;
    group->call.mcptt.octet_aligned = true;
    offers_connect(group, SIDE_MCPTT, offer, answer);
    offers_connect(group, SIDE_LMR, RADIO_SDP, to_radio);
    const struct live_group call = rig_cast(rig, group);
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        const struct actor *listener = call.at[!from];
        live_say(&call, from, 0);
        rig_await_frames(rig, listener, 10);
        assert_string_equal(offers_ask(rig, offer, "update", "one"), answer);
        assert_string_equal(offers_ask(rig, RADIO_SDP, "update", "one", "--side=lmr"), to_radio);
        rig_settle(rig);
        live_assert_heard(&call, from, 0);
        assert_int_equal(listener->heard.count, 1);
        assert_true(listener->station->figures.frames_heard >= UTTERANCE_FRAMES);
    }
    assert_int_equal(call.at[SIDE_MCPTT]->heard.spurts[0].speech.frames[10].type, 1);

    offers_ask(rig, NULL, "delete", "one");
    assert_int_equal(offers_status(rig, "free_ports"), ports);
    assert_int_equal(offers_status(rig, "calls"), 1);
    rig_stop(rig);
}

static void a_radio_calls_with_an_implicit_request(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = offers_group(rig, FLOOR_PARTICIPANT, false, false);
    offers_start(rig);
    static const char offer[] =
        RADIO_HEAD "m=audio 8000 RTP/AVP 101 102\r\na=rtpmap:101 X-TIA-P25-HalfRate/8000\r\n"
                   "a=rtpmap:102 X-TIA-P25-FullRate/8000\r\n";
    static const char answer[] =
        PHONE_SDP PHONE_FLOOR "a=fmtp:MCPTT mc_implicit_request;mc_granted;mc_ssrc=77\r\n";
    const char *to_phone =
        offers_ask(rig, offer, "offer", "one", "lab0", "--side=lmr", "--implicit-request");
    assert_contains(to_phone, "mc_granted;mc_implicit_request;mc_floor_ssrc=");
    const char *to_radio = offers_ask(rig, answer, "answer", "one");
    assert_contains(to_radio, " RTP/AVP 102\r\na=rtpmap:102 X-TIA-P25-FullRate/8000\r\n");

    group->call.lmr.payload_type = 102;
    offers_connect(group, SIDE_MCPTT, answer, to_phone);
    offers_connect(group, SIDE_LMR, offer, to_radio);
    const struct live_group call = rig_cast(rig, group);
    live_say(&call, SIDE_LMR, 0);
    rig_settle(rig);
    live_assert_heard(&call, SIDE_LMR, 0);
    assert_null(strstr(offers_ask(rig, NULL, "update", "one"), "mc_implicit_request"));
    rig_stop(rig);
}

static void a_chat_group_outlasts_its_radio_side(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = offers_group(rig, FLOOR_NONE, false, false);
    group->call.lmr.role = LMR_SERVING;
    offers_start(rig);
    const char *to_phone = offers_ask(rig, NULL, "offer", "chat", "lab0", "--chat");
    assert_string_equal(offers_ask(rig, PHONE_SDP, "answer", "chat"), "");
    const char *to_radio = offers_ask(rig, NULL, "update", "chat", "--side=lmr");
    offers_connect(group, SIDE_MCPTT, PHONE_SDP, to_phone);
    offers_connect(group, SIDE_LMR, RADIO_SDP, to_radio);
    const struct live_group call = rig_cast(rig, group);

    /* What is said while the radio side is being set up waits for it. */
    live_say(&call, SIDE_MCPTT, 0);
    scenario_play(&rig->scenario, 100 * MILLISECOND);
    offers_ask(rig, RADIO_SDP, "answer", "chat");
    rig_settle(rig);
    live_assert_heard(&call, SIDE_MCPTT, 0);

    offers_ask(rig, NULL, "delete", "chat", "--side=mcptt");
    const uint64_t heard = call.at[SIDE_LMR]->station->figures.frames_heard;
    live_say(&call, SIDE_MCPTT, 0);
    rig_settle(rig);
    assert_int_equal(call.at[SIDE_LMR]->station->figures.frames_heard, heard);
    rig_stop(rig);
    assert_true(rig_counter(rig, DROP_SIDE_DOWN) > 0);
}

static void ipv6_meets_a_fixed_side(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = offers_group(rig, FLOOR_NONE, false, true);
    rig->setup.port_settings = "address = 198.18.0.1/24, 2001:db8::1/64";
    offers_start(rig);
    static const char offer[] =
        "v=0\no=- 1 1 IN IP6 2001:db8::2\ns=-\nc=IN IP6 2001:db8::2\nt=0 0\n" PHONE_VOICE;
    const char *answer = offers_ask(rig, offer, "offer", "one", "lab0");
    assert_contains(answer, "c=IN IP6 2001:db8::1\r\n");
    offers_refuse(rig, "side_is_fixed", offer, "offer", "two", "lab0");
    offers_refuse(rig, "side_is_fixed", RADIO_SDP, "update", "one", "--side=lmr");
    offers_connect(group, SIDE_MCPTT, offer, answer);
    const struct live_group call = rig_cast(rig, group);
    offers_converse(rig, &call);
    rig_stop(rig);
}

static void tetra_is_offered_under_its_own_names(void **state)
{
    struct rig *rig = *state;
    for (enum lmr_kind kind = LMR_TETRA; kind <= LMR_TETRA_ISI; kind++) {
        struct call_config *config = &rig_group_of(rig, kind)->call;
        config->lmr.local.port = config->lmr.remote.port = 0;
        config->jitter_wait = 500 * MILLISECOND;
    }
    offers_start(rig);
    assert_contains(offers_ask(rig, NULL, "offer", "isi", "lab1", "--side=lmr"),
                    " RTP/SAVP 99\r\na=rtpmap:99 TETRA_ACELP/8000\r\na=ptime:60\r\n");
    offers_refuse(rig, "encryption_required",
                  RADIO_HEAD "m=audio 8000 RTP/AVP 99\r\na=rtpmap:99 TETRA/8000\r\n", "offer",
                  "one", "lab0", "--side=lmr");
    static const char offer[] =
        RADIO_HEAD "m=audio 8000 RTP/SAVP 99\r\na=rtpmap:99 TETRA/8000\r\na=maxptime:30\r\n";
    const char *answer = offers_ask(rig, offer, "offer", "one", "lab0", "--side=lmr");
    assert_contains(answer, "a=ptime:30\r\n");
    offers_connect(&rig->groups[0], SIDE_LMR, offer, answer);
    const struct live_group call = rig_cast(rig, &rig->groups[0]);
    live_say(&call, SIDE_MCPTT, 0);
    rig_settle(rig);
    struct frame_list heard = recording_join(&call.at[SIDE_LMR]->heard);
    assert_intelligible(&heard, utterance(SIDE_MCPTT, 0), 0.7);
    station_talk(call.at[SIDE_LMR]->station, &heard, rig->scenario.now);
    rig_settle(rig);
    struct frame_list echo = recording_join(&call.at[SIDE_MCPTT]->heard);
    assert_intelligible(&echo, &heard, 0.7);
    frame_list_free(&heard);
    frame_list_free(&echo);
    rig_stop(rig);
}

static struct live_group assert_relayed(struct rig *rig, struct lab_group *group)
{
    const struct live_group call = rig_cast(rig, group);
    const struct frame_list *speech = utterance(SIDE_LMR, 0);
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        station_talk(call.at[from]->station, speech, rig->scenario.now);
        rig_settle(rig);
        assert_int_equal(call.at[!from]->heard.count, 1);
        assert_same_frames(&call.at[!from]->heard.spurts[0].speech, speech, speech->count);
    }
    return call;
}

static void the_radios_codec_is_passed_through(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = offers_group(rig, FLOOR_NONE, false, true);
    group->settings = "mcptt_p25_codec = IMBE";
    offers_start(rig);
    static const char offer[] =
        PHONE_HEAD "m=audio 7000 RTP/SAVP 97 98\r\na=rtpmap:97 IMBE/8000\r\n"
                   "a=fmtp:97 e2ee=0\r\na=rtpmap:98 AMR-WB/16000\r\n";
    const char *answer = offers_ask(rig, offer, "offer", "one", "lab0");
    assert_contains(answer, " RTP/SAVP 97\r\ni=speech\r\na=rtpmap:97 IMBE/8000\r\na=ptime");
    group->call.carriage = CARRY_PASSED;
    offers_connect(group, SIDE_MCPTT, offer, answer);
    assert_relayed(rig, group);
    rig_stop(rig);
}

static void end_to_end_encryption_needs_its_echo(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = offers_group(rig, FLOOR_NONE, false, true);
    group->call.carriage = CARRY_END_TO_END; /* so the daemon is given no P25 key */
    offers_start(rig);
    const char *offer = offers_ask(rig, NULL, "offer", "one", "lab0");
    assert_contains(offer, " RTP/SAVP 97\r\ni=speech\r\na=rtpmap:97 X-P25-IMBE/8000\r\n"
                           "a=fmtp:97 e2ee=1\r\n");
    offers_refuse(rig, "e2ee_required", PHONE_HEAD RELAYED_VOICE, "answer", "one");
    assert_int_equal(offers_status(rig, "calls"), 1); /* only the standing one */

    static const char answer[] = PHONE_HEAD RELAYED_VOICE "a=fmtp:97 x=y; E2EE=1\r\n";
    offers_ask(rig, NULL, "update", "one");
    offers_ask(rig, answer, "answer", "one");
    offers_refuse(rig, "e2ee_required", PHONE_SDP, "update", "one");
    offers_connect(group, SIDE_MCPTT, answer, offer);
    const struct live_group call = assert_relayed(rig, group);

    offers_ask(rig, NULL, "update", "one");
    offers_refuse(rig, "e2ee_required", PHONE_HEAD RELAYED_VOICE, "answer", "one");
    live_say(&call, SIDE_LMR, 0);
    rig_settle(rig);
    assert_int_equal(call.at[SIDE_MCPTT]->heard.count, 0);
    rig_stop(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(a_phone_calls_and_an_update_loses_nothing),
        rig_test(a_radio_calls_with_an_implicit_request),
        rig_test(a_chat_group_outlasts_its_radio_side),
        rig_test(ipv6_meets_a_fixed_side),
        rig_test(tetra_is_offered_under_its_own_names),
        rig_test(the_radios_codec_is_passed_through),
        rig_test(end_to_end_encryption_needs_its_echo),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
