/* An operator's work on the running daemon, in mid-call. */
#include <signal.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/text.h"
#include "tests/calls/support/rig.h"
#include "tests/support/command.h"

#define PATIENCE (60 * SECOND)

struct ends {
    struct lab_group *group;
    struct actor *phone, *radio;
};

static struct ends make_ends(struct rig *rig)
{
    struct lab_group *group = rig_group(rig);
    return (struct ends){group, rig_actor(rig, SIDE_MCPTT, group, NULL),
                         rig_actor(rig, SIDE_LMR, group, NULL)};
}

static void talk(struct rig *rig, const struct ends *ends)
{
    station_talk(ends->phone->station, utterance(SIDE_MCPTT, 0), rig->scenario.now);
}

static void begin_call(struct rig *rig, const struct ends *ends)
{
    utterance(SIDE_MCPTT, 0); /* coding it takes time, which the scenario must not lose */
    rig_start(rig);
    talk(rig, ends);
    rig_await_frames(rig, ends->radio, 5);
}

static json_int_t number_in(const json_t *object, const char *name)
{
    assert_true(json_is_integer(json_object_get(object, name)));
    return json_integer_value(json_object_get(object, name));
}

static const char *text_in(const json_t *object, const char *name)
{
    return json_string_value(json_object_get(object, name));
}

static const char *file_text(const struct rig *rig, const char *name)
{
    return run_command("cat %s/%s", rig->gateway.folder, name);
}

/* Standard output and error, and then the exit status. */
static const char *control(const struct rig *rig, const char *arguments)
{
    return run_command("cd %s; crossbandctl -s control.sock %s 2>&1; echo status $?",
                       rig->gateway.folder, arguments);
}

static void await_exit(struct rig *rig, struct process *process)
{
    const nanos deadline = rig->scenario.now + PATIENCE;
    while (process_wait(process, 0) == PROCESS_RUNNING && rig->scenario.now < deadline)
        scenario_play(&rig->scenario, 20 * MILLISECOND);
    assert_int_equal(process_wait(process, 0), EXIT_DONE);
}

static void reloads_cost_an_untouched_group_no_packet(void **state)
{
    struct rig *rig = *state;
    const struct ends ends = make_ends(rig);
    struct lab_group *neighbour = rig_group(rig);
    begin_call(rig, &ends);

    neighbour->call.lmr.unit++;
    neighbour->gmk.id++;
    rig_group(rig);
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    const json_t *summary = rig_ask(rig, "reload");
    assert_true(number_in(summary, "groups_kept") == 1 &&
                number_in(summary, "groups_changed") == 1);
    assert_true(number_in(summary, "groups_added") == 1 && number_in(summary, "keys_changed") == 3);

    /* The new keys go in before the radio system refuses this group, and must come out again. */
    rig_group(rig)->settings = "lmr_frames = 12";
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    assert_int_equal(kill(rig->gateway.process.pid, SIGHUP), 0);
    rig_settle(rig);
    assert_contains(control(rig, "reload"), "[group lab3]");
    assert_contains(file_text(rig, "crossband.log"), "audit: SIGHUP: reload: refused");
    assert_int_equal(number_in(rig_ask(rig, "status"), "groups"), 3);
    assert_int_equal(json_array_size(json_object_get(rig_ask(rig, "key", "list"), "keys")), 6);

    const json_t *side = json_object_get(rig_ask(rig, "call", "show", "lab0"), "mcptt_side");
    assert_int_equal(number_in(json_object_get(side, "counters"), "packets_in"), UTTERANCE_FRAMES);
    assert_heard_live(&ends.radio->heard, utterance(SIDE_MCPTT, 0));
    rig_stop(rig);
}

static void sigterm_lets_the_talker_finish_and_records_the_spurt(void **state)
{
    struct rig *rig = *state;
    const struct ends ends = make_ends(rig);
    rig->setup.other_sections = "[log]\nspurts = spurts.jsonl";
    begin_call(rig, &ends);
    assert_int_equal(kill(rig->gateway.process.pid, SIGTERM), 0);
    await_exit(rig, &rig->gateway.process);

    assert_heard_live(&ends.radio->heard, utterance(SIDE_MCPTT, 0));
    json_t *record = json_loads(file_text(rig, "spurts.jsonl"), JSON_DISABLE_EOF_CHECK, NULL);
    assert_string_equal(text_in(record, "event"), "spurt_ended");
    assert_string_equal(text_in(record, "name"), "lab0");
    assert_in_range(number_in(record, "frames"), 5, 2 * UTTERANCE_FRAMES);
    json_decref(record);
    assert_int_not_equal(access(rig->gateway.socket.text, F_OK), 0);
}

static void a_call_can_be_watched_and_captured(void **state)
{
    struct rig *rig = *state;
    const struct ends ends = make_ends(rig);
    rig_group(rig);
    begin_call(rig, &ends);
    const struct lab_path path = lab_gateway_file(&rig->gateway, "call.pcap"),
                          log = lab_gateway_file(&rig->gateway, "capture.log");
    const char *const argv[] = {"crossbandctl", "-s",   rig->gateway.socket.text,
                                "capture",      "lab0", path.text,
                                "--count=20",   NULL};
    struct process capturer;
    MUST(process_start(&capturer, argv, log.text, log.text, &error));
    bool seen = false;
    for (unsigned tries = 0;
         tries < 1000 && (!seen || process_wait(&capturer, 0) == PROCESS_RUNNING); tries++) {
        if (ends.phone->station->state == STATION_IDLE)
            talk(rig, &ends);
        const json_t *calls =
            json_object_get(json_object_get(rig_ask(rig, "top", "--frames=1"), "talking"), "calls");
        seen |= json_array_size(calls) == 1 &&
                !strcmp(text_in(json_array_get(calls, 0), "side"), "mcptt");
    }
    assert_true(seen);
    await_exit(rig, &capturer);

    struct capture capture = {0};
    MUST(capture_read(&capture, path.text, &error));
    assert_int_equal(capture.count, 20);
    unsigned on_the_wire = 0;
    scenario_play(&rig->scenario, 100 * MILLISECOND);
    for (const struct captured *frame = capture.packets; frame < capture.packets + capture.count;
         frame++)
        for (const struct captured *sent = rig->scenario.sent.packets;
             sent < rig->scenario.sent.packets + rig->scenario.sent.count; sent++)
            on_the_wire +=
                sent->size == frame->size && !memcmp(sent->octets, frame->octets, frame->size);
    assert_true(on_the_wire > 0);
    capture_free(&capture);
    assert_contains(control(rig, "capture lab1 idle.pcap --seconds 0"), "status 0");
    rig_settle(rig);
    rig_stop(rig);
}

static void a_zeroized_group_says_why_it_is_silent_until_it_is_keyed(void **state)
{
    struct rig *rig = *state;
    const struct ends ends = make_ends(rig);
    const uint16_t port = free_port();
    char sections[64], key[2 * sizeof(ends.group->p25.key) + 1];
    snprintf(sections, sizeof(sections), "[metrics]\nlisten = %u\nper_group = yes", port);
    rig->setup.other_sections = sections;
    rig_start(rig);
    assert_int_equal(number_in(rig_ask(rig, "zeroize", "p25"), "wiped"), 1);
    talk(rig, &ends);
    rig_settle(rig);
    assert_int_equal(ends.radio->station->figures.frames_heard, 0);
    assert_contains(control(rig, "calls --silent"),
                    "lab0  p25-issi  idle   its lmr_key, radio0, is not loaded");
    assert_contains(file_text(rig, "crossband.log"), "warning: group lab0: ");
    const char *page = run_command("curl -sSf --noproxy '*' http://127.0.0.1:%u/metrics", port);
    assert_contains(page, "\ncrossband_calls_without_key 1\n");
    assert_contains(page, "\ncrossband_drops_total{reason=\"no_send_key\"} 90\n");
    assert_contains(page, "\ncrossband_group_drops_total{group=\"lab0\",side=\"mcptt\"} 90\n");

    text_to_hex(ends.group->p25.key, sizeof(ends.group->p25.key), key);
    run_command("echo 'key = %s' | crossbandctl -s %s key add p25 radio0 algorithm=aes-256 id=%u -",
                key, rig->gateway.socket.text, ends.group->p25.id);
    scenario_play(&rig->scenario, SECOND);
    talk(rig, &ends);
    rig_settle(rig);
    assert_heard_live(&ends.radio->heard, utterance(SIDE_MCPTT, 0));
    assert_contains(control(rig, "key list"), "p25   radio0  0x1000      aes-256      socket");
    assert_null(strstr(control(rig, "--json key list"), key));
    assert_contains(file_text(rig, "crossband.log"), "key add kind=\"p25\" name=\"radio0\": done");
    assert_null(strstr(file_text(rig, "crossband.log"), key));
    rig_stop(rig);
}

static void commands_change_the_daemon_or_say_why_not(void **state)
{
    static const char *const session[][2] = {
        {"standby", "status 0"},
        {"--json status", "\"state\":\"standby\""},
        {"calls --silent", "standby"},
        {"active", "status 0"},
        {"--json status", "\"state\":\"active\""},
        {"group add 'Süd 1' mcptt_id=sip:s@x lmr=p25-issi lmr_group=1.2.3 lmr_key=clear",
         "status 0"},
        {"group list", "\nSüd 1  socket  sip:s@x "},
        {"call show 'Süd 1'", "SDP or SIP sets its calls up\nstatus 1"},
        {"group remove 'Süd 1'", "status 0"},
        {"group remove 'Süd 1'", "no group named Süd 1\nstatus 1"},
        {"group add x lmr_unti=1", "did you mean lmr_unit?\nstatus 1"},
        {"keyset 2", "no P25 key is in keyset 2\nstatus 1"},
        {"key add p25 next algorithm=des id=1 key=0102030405060708 sln=1 keyset=2", "status 0"},
        {"keyset 2", "status 0"},
        {"--json status", "\"keyset\":2"},
        {"key remove next", "status 0"},
        {"key add p25 key=0102030405060708 algorithm=des id=1",
         "[p25 (hidden, as it looks like a key)]"},
        {"key revoke 04000000", "no group has GMK 0x003d0900"},
        {"key revoke 0x04000000 lab0", "status 0"},
        {"key revoke 0x04000000", "status 0"},
        {"--json reload", "\"keys_changed\":0,\"keys_refused\":1"},
        {"key list lab0", "revoked"},
        {"call show lab0", "there is no active GMK for sip:lab0@mc.example"},
        {"help key revoke", "usage: crossbandctl key revoke ID [GROUP]"},
        {"zeroize", "status 2"},
        {"calls --loud", "status 2"},
        {"top --frames=few", "status 2"},
        {"status >/dev/full", "status 1"},
        {"help", "\n  identity allocate  give"}, /* the man page is made from that gap */
        {"frobnicate", "status 2"},
    };
    struct rig *rig = *state;
    make_ends(rig);
    rig_start(rig);
    for (size_t i = 0; i < ARRAY_SIZE(session); i++)
        assert_contains(control(rig, session[i][0]), session[i][1]);
    rig_stop(rig);
    assert_contains(control(rig, "status"), "is crossband running");
}

static void long_lists_are_whole(void **state)
{
    enum { GROUPS = 1100 };
    struct rig *rig = *state;
    static struct lab_group groups[GROUPS];
    for (unsigned i = 0; i < GROUPS; i++)
        groups[i] = lab_group_make(i, LMR_P25_ISSI, &rig->addresses);
    rig->setup.groups = groups;
    rig->setup.group_count = GROUPS;
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    MUST(lab_gateway_start(&rig->gateway, &error));
    const json_t *calls = json_object_get(rig_ask(rig, "calls"), "calls");
    assert_int_equal(json_array_size(calls), GROUPS);
    for (unsigned i = 0; i < GROUPS; i++)
        assert_string_equal(text_in(json_array_get(calls, i), "name"), groups[i].call.name);
    assert_int_equal(json_array_size(json_object_get(rig_ask(rig, "group", "list"), "groups")),
                     GROUPS);
    assert_int_equal(json_array_size(json_object_get(rig_ask(rig, "key", "list"), "keys")),
                     2 * GROUPS);
    MUST(lab_gateway_stop(&rig->gateway, &error));
}

static void await_notice(int fd, const char *expected)
{
    char notice[64] = "";
    while (strcmp(notice, expected) != 0) {
        const ssize_t size = recv(fd, notice, sizeof(notice) - 1, 0);
        assert_true(size > 0);
        notice[size] = '\0';
    }
}

static void systemd_hears_of_the_start_the_watchdog_and_the_end(void **state)
{
    struct rig *rig = *state;
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof(address.sun_path), "%s/notify", rig->gateway.folder);
    const int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    const struct timeval patience = {.tv_sec = PATIENCE / SECOND};
    assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)), 0);
    assert_int_equal(bind(fd, &address, sizeof(address)), 0);
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    char variable[sizeof(address) + 16];
    snprintf(variable, sizeof(variable), "NOTIFY_SOCKET=%s", address.sun_path);
    const char *const argv[] = {"env", variable, "WATCHDOG_USEC=300000",   "crossband",
                                "run", "-c",     rig->gateway.config.text, NULL};
    MUST(process_start(&rig->gateway.process, argv, rig->gateway.log.text, rig->gateway.log.text,
                       &error));
    await_notice(fd, "READY=1");
    await_notice(fd, "WATCHDOG=1");
    assert_int_equal(kill(rig->gateway.process.pid, SIGTERM), 0);
    await_notice(fd, "STOPPING=1");
    close(fd);
    assert_int_equal(process_wait(&rig->gateway.process, PATIENCE), EXIT_DONE);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(reloads_cost_an_untouched_group_no_packet),
        rig_test(sigterm_lets_the_talker_finish_and_records_the_spurt),
        rig_test(a_call_can_be_watched_and_captured),
        rig_test(a_zeroized_group_says_why_it_is_silent_until_it_is_keyed),
        rig_test(commands_change_the_daemon_or_say_why_not),
        rig_test(long_lists_are_whole),
        rig_test(systemd_hears_of_the_start_the_watchdog_and_the_end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
