/* What the daemon refuses of offers and answers, and that neither that nor a forgotten call leaves
 * anything behind. */
#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "tests/calls/support/offers.h"

#define AUDIO(formats) PHONE_HEAD "m=audio 7000 RTP/SAVP " formats
#define FLAGGED AUDIO("97\r\na=rtpmap:97 X-P25-IMBE/8000\r\na=fmtp:97 e2ee=1\r\n")

static void assert_nothing_left(struct rig *rig, json_int_t ports)
{
    assert_int_equal(offers_status(rig, "sessions"), 0);
    assert_int_equal(offers_status(rig, "free_ports"), ports);
    assert_int_equal(offers_status(rig, "calls"), 1);
}

static void bad_offers_are_refused_by_name(void **state)
{
    static const struct {
        const char *cause, *group, *sdp;
    } cases[] = {
        {"bad_sdp", "lab0", "hello"},
        {"bad_sdp", "lab0", PHONE_HEAD},
        {"bad_sdp", "lab0", PHONE_SDP PHONE_FLOOR "a=fmtp:MCPTT mc_priority=256\r\n"},
        {"no_common_codec", "lab0", AUDIO("0 8\r\n")},
        {"no_common_codec", "lab0", AUDIO("97\r\na=rtpmap:97 AMR-WB/16000/2\r\n")},
        {"no_common_codec", "lab0", PHONE_SDP "a=fmtp:97 octet-align=1;crc=1\r\n"},
        {"no_common_codec", "lab0", AUDIO("72\r\na=rtpmap:72 AMR-WB/16000\r\n")},
        {"encryption_required", "lab0",
         PHONE_HEAD "m=audio 7000 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n"},
        {"unreachable_address", "lab0", SDP_HEAD("192.0.2.1") PHONE_VOICE},
        {"unreachable_address", "lab0", SDP_HEAD("224.0.0.1") PHONE_VOICE},
        {"e2ee_not_permitted", "lab0", FLAGGED},
        {"floor_control_required", "lab1", PHONE_SDP},
        {"no_key", "lab2", PHONE_SDP},
        {"lmr_codec_required", "lab3", PHONE_SDP},
        {"side_is_fixed", "lab4", PHONE_SDP},
        {"unknown_group", "lab9", PHONE_SDP},
    };
    struct rig *rig = *state;
    offers_group(rig, FLOOR_NONE, false, false)->settings = "e2ee = forbid";
    offers_group(rig, FLOOR_SERVER, false, false);
    offers_group(rig, FLOOR_NONE, false, false)->call.mcptt.clear = true;
    offers_group(rig, FLOOR_NONE, false, false)->call.carriage = CARRY_PASSED;
    offers_start(rig);
    const json_int_t ports = offers_status(rig, "free_ports");
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
        offers_refuse(rig, cases[i].cause, cases[i].sdp, "offer", "one", cases[i].group);

    static char large[20000] = PHONE_SDP "a=";
    memset(large + strlen(large), 'x', sizeof(large) - strlen(large) - 1);
    offers_refuse(rig, "sdp_too_large", large, "offer", "one", "lab0");
    offers_refuse(rig, "no_common_codec", PHONE_SDP, "offer", "one", "lab0", "--side=lmr");
    offers_refuse(rig, "e2ee_not_permitted", RADIO_SDP, "offer", "one", "lab0", "--side=lmr",
                  "--carriage=end-to-end");
    offers_refuse(rig, "bad_request", PHONE_SDP, "offer", "one", "lab0", "--side=left");
    offers_refuse(rig, "name_in_use", PHONE_SDP, "offer", "lab4", "lab0");
    offers_refuse(rig, "unknown_call", PHONE_SDP, "answer", "one");
    offers_refuse(rig, "unknown_call", NULL, "delete", "lab4");
    assert_nothing_left(rig, ports);

    offers_ask(rig, NULL, "offer", "one", "lab1");
    offers_refuse(rig, "exchange_pending", PHONE_SDP, "update", "one");
    offers_refuse(rig, "e2ee_not_permitted", FLAGGED PHONE_FLOOR, "answer", "one");
    offers_refuse(rig, "bad_request", PHONE_SDP, "answer", "one");
    rig_ask(rig, "group", "remove", "lab1");
    for (unsigned tries = 0; offers_status(rig, "sessions"); tries++)
        assert_true(tries < 2000);
    assert_nothing_left(rig, ports);
    rig_stop(rig);
}

static void ports_run_out_and_are_reused_late(void **state)
{
    struct rig *rig = *state;
    offers_group(rig, FLOOR_NONE, false, false);
    rig->setup.other_sections = "[calls]\nports = 19998-20009"; /* 20001 is the standing group's */
    rig_cast(rig, rig_group(rig));
    rig_group(rig); /* and so is 20002 */
    rig_start(rig);
    const uint32_t first = sdp_number(offers_ask(rig, NULL, "offer", "a", "lab0"), "m=audio ");
    offers_ask(rig, NULL, "delete", "a");
    assert_int_not_equal(sdp_number(offers_ask(rig, NULL, "offer", "b", "lab0"), "m=audio "),
                         first);
    offers_ask(rig, NULL, "offer", "c", "lab0");
    offers_refuse(rig, "no_free_port", NULL, "offer", "d", "lab0");
    offers_ask(rig, NULL, "delete", "b");
    offers_ask(rig, NULL, "delete", "c");
    assert_int_equal(offers_status(rig, "free_ports"), 6);
    rig_stop(rig);
}

static void forgotten_calls_are_ended_and_announced(void **state)
{
    struct rig *rig = *state;
    offers_group(rig, FLOOR_NONE, false, false);
    offers_group(rig, FLOOR_NONE, false, true);
    rig->setup.other_sections = "[calls]\nanswer_time = 1s\nidle_time = 1s";
    offers_start(rig);
    const json_int_t ports = offers_status(rig, "free_ports");
    const struct lab_path path = lab_gateway_file(&rig->gateway, "events");
    const char *const words[] = {"crossbandctl",           "--json", "-s",
                                 rig->gateway.socket.text, "events", NULL};
    struct process events;
    MUST(process_start(&events, words, path.text, path.text, &error));
    struct stat output = {0};
    for (unsigned tries = 0; stat(path.text, &output) != 0 || !output.st_size; tries++) {
        assert_true(tries < 2000);
        rig_ask(rig, "active"); /* whose audit event shows that it is listening */
    }
    offers_ask(rig, PHONE_SDP, "offer", "chat", "lab0", "--chat");
    offers_ask(rig, PHONE_SDP, "offer", "rings", "lab0");
    offers_ask(rig, PHONE_SDP, "offer", "quiet", "lab1");
    for (unsigned tries = 0; offers_status(rig, "sessions") > 1; tries++) {
        assert_true(tries < 300);
        scenario_play(&rig->scenario, 200 * MILLISECOND);
    }
    offers_ask(rig, NULL, "delete", "chat");
    assert_nothing_left(rig, ports);
    rig_stop(rig);

    process_wait(&events, 60 * SECOND); /* it ends when the daemon does */
    process_stop(&events, SIGKILL, 0);
    size_t size;
    char *text = (char *)read_whole_file(path.text, &size);
    assert_contains(text, "\"name\":\"rings\",\"cause\":\"unanswered\"");
    assert_contains(text, "\"name\":\"quiet\",\"cause\":\"silent\"");
    assert_contains(text, "\"name\":\"chat\",\"cause\":\"deleted\"");
    free(text);
}

static void real_sdp_is_accepted(void **state)
{
    struct rig *rig = *state;
    size_t size;
    char *message = (char *)read_whole_file(
        reference_path("vectors/mcptt-signalling/200ok-vectorcore.sip"), &size);
    struct lab_group *group = offers_group(rig, FLOOR_PARTICIPANT, false, false);
    group->call.mcptt.payload_type = 96;
    group->settings = "mcptt_profile = avp";
    /* The captures' addresses are reached through a router, on a link that only the lab is on. */
    rig->setup.port_settings = "address = 198.18.0.1/24\ngateway = 198.18.0.254";
    offers_start(rig);
    char *sdp = strstr(message, "v=0");
    for (char *at = sdp; (at = strstr(at, "127.0.0.1"));)
        memcpy(at, "192.0.2.1", sizeof("192.0.2.1") - 1); /* NOLINT(*-not-null-terminated-result) */
    assert_contains(offers_ask(rig, NULL, "offer", "one", "lab0", "--chat"), " RTP/AVP 96\r\n");
    offers_ask(rig, sdp, "answer", "one");
    assert_contains(offers_ask(rig, sdp, "update", "one"), "a=rtpmap:96 AMR-WB/16000\r\n");
    free(message);

    FILE *messages = fopen(reference_path("vectors/p25/wire/captured/sip.jsonl"), "r");
    assert_non_null(messages);
    unsigned count = 0;
    for (json_t *line; (line = json_loadf(messages, JSON_DISABLE_EOF_CHECK, NULL));
         json_decref(line)) {
        const char *body = strstr(json_string_value(json_object_get(line, "text")), "v=0");
        if (body)
            assert_contains(offers_ask(rig, body, "update", "one", "--side=lmr"), "X-TIA-P25-IMBE");
        count += body != NULL;
    }
    fclose(messages);
    assert_true(count >= 18);
    rig_stop(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(bad_offers_are_refused_by_name),
        rig_test(ports_run_out_and_are_reused_late),
        rig_test(forgotten_calls_are_ended_and_announced),
        rig_test(real_sdp_is_accepted),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
