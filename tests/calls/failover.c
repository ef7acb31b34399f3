/* Two servers under keepalived, with the files of dist/keepalived, each in a network namespace. */
#include <fcntl.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "lib/datapath/lmr/p25/voice_block.h"
#include "tests/calls/support/packets.h"
#include "tests/calls/support/veth.h"
#include "tests/support/command.h"

#define FRAME_TIME (20 * MILLISECOND)
#define PATIENCE (60 * SECOND)
#define LONGEST_SILENCE SECOND
#define VRRP_TAKEOVER (361 * MILLISECOND) /* three advertisements and the skew (RFC 5798 6.1) */

enum { SERVERS = 2, ENOUGH_FRAMES = 3 * P25_SUPERFRAME, REPEATS = 100 };

static struct pair_member {
    struct lab_gateway gateway;
    struct process keepalived;
} servers[SERVERS];

static struct frame_list speeches[SIDE_COUNT];

static void start_keepalived(struct pair_member *server)
{
    const struct lab_gateway *gateway = &server->gateway;
    run_command("cd %s && cp \"$CROSSBAND_SOURCE\"/dist/keepalived/crossband-vrrp . && "
                "sed \"s|/usr/share/crossband/keepalived|$PWD|\" "
                "\"$CROSSBAND_SOURCE\"/dist/keepalived/keepalived.conf >keepalived.conf",
                gateway->folder);
    static const char script[] =
        "cd \"$0\" && PATH=$PATH:/usr/sbin TMPDIR=$PWD CROSSBAND_SOCKET=$PWD/control.sock "
        "CROSSBAND_VRRP_FILE=$PWD/decision exec keepalived --vrrp --dont-fork --log-console "
        "--no-syslog -f $PWD/keepalived.conf -p $PWD/parent.pid -r $PWD/vrrp.pid";
    const struct lab_path log = lab_gateway_file(gateway, "keepalived.log");
    const char *const argv[] = {"/bin/sh", "-c", script, gateway->folder, NULL};
    MUST(process_start(&server->keepalived, argv, log.text, log.text, &error));
}

/* Both of its interfaces lead to the switch, as managementN and mediaN. */
static void start_server(struct rig *rig, unsigned number)
{
    struct pair_member *server = &servers[number];
    const int home = open("/proc/thread-self/ns/net", O_RDONLY);
    assert_int_equal(unshare(CLONE_NEWNET), 0);
    run_command("set -e; n=%u home=/proc/self/fd/%d\n"
                "ip link add eth0 type veth peer name management$n netns $home\n"
                "ip link add eth1 type veth peer name media$n netns $home\n"
                "ip address add 192.0.2.$((n + 1))/24 dev eth0\n"
                "ip link set eth0 up; ip link set eth1 addrgenmode none up\n"
                "for port in management$n media$n; do\n"
                "  nsenter --net=$home ip link set $port master switch up\n"
                "done",
                number, home);
    MUST(lab_gateway_create(&server->gateway, &error) &&
         lab_gateway_configure(&server->gateway, &rig->setup, &error) &&
         lab_gateway_start(&server->gateway, &error));
    start_keepalived(server);
    assert_int_equal(setns(home, CLONE_NEWNET), 0);
    close(home);
}

static int tear_down(void **state)
{
    for (struct pair_member *server = servers; server < servers + SERVERS; server++) {
        process_stop(&server->keepalived, SIGTERM, 5 * SECOND);
        lab_gateway_destroy(&server->gateway);
    }
    for (enum side side = 0; side < SIDE_COUNT; side++)
        frame_list_free(&speeches[side]);
    return rig_tear_down(state);
}

static bool is_active(struct rig *rig, unsigned number)
{
    json_t *status;
    MUST(status = lab_gateway_ask(&servers[number].gateway, (const char *const[]){"status", NULL},
                                  &rig->scenario, &error));
    const bool active = !strcmp(json_string_value(json_object_get(status, "state")), "active");
    json_decref(status);
    return active;
}

static unsigned await_one_active(struct rig *rig)
{
    for (const nanos deadline = rig->scenario.now + PATIENCE; rig->scenario.now < deadline;) {
        const bool first = is_active(rig, 0), second = is_active(rig, 1);
        if (first != second)
            return second;
        scenario_play(&rig->scenario, 300 * MILLISECOND);
    }
    fail_msg("no server is alone in being active:\n%s",
             run_command("tail %s/*.log %s/*.log", servers[0].gateway.folder,
                         servers[1].gateway.folder));
    return 0;
}

static void await_speech(struct rig *rig, const struct live_group calls[SIDE_COUNT])
{
    uint64_t targets[SIDE_COUNT];
    for (enum side from = 0; from < SIDE_COUNT; from++)
        targets[from] = calls[from].at[!from]->station->figures.frames_heard + ENOUGH_FRAMES;
    for (enum side from = 0; from < SIDE_COUNT; from++)
        rig_await_frames(rig, calls[from].at[!from], targets[from]);
}

/* Between the spurts that a listener heard, from that time on. */
static nanos longest_silence(const struct recording *heard, nanos since)
{
    nanos longest = 0;
    for (size_t i = 1; i < heard->count; i++)
        if (heard->spurts[i].first_time > since)
            longest = MAX(longest, heard->spurts[i].first_time - heard->spurts[i - 1].last_time);
    return longest;
}

static void start_pair(struct rig *rig, struct live_group calls[SIDE_COUNT])
{
    veth_enter();
    run_command("ip link add switch type bridge && ip link set switch up && "
                "ip link set " VETH_GATEWAY_END " master switch");
    rig->setup.device = "af_packet:eth1";
    rig->setup.node_settings = "standby = yes";
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        calls[from] = rig_cast(rig, rig_group(rig));
        speeches[from] = utterance_repeated(from, 0, REPEATS);
    }
    for (unsigned number = 0; number < SERVERS; number++)
        start_server(rig, number);
    veth_attach(rig);
}

static void take_over(struct rig *rig, bool whole_server)
{
    struct live_group calls[SIDE_COUNT];
    start_pair(rig, calls);
    await_one_active(rig);
    for (enum side from = 0; from < SIDE_COUNT; from++)
        station_talk(calls[from].at[from]->station, &speeches[from], rig->scenario.now);
    await_speech(rig, calls);

    const unsigned victim = await_one_active(rig);
    const nanos killed_at = rig->scenario.now;
    if (whole_server) /* first, so that keepalived cannot say goodbye */
        run_command("printf 'link set %%s%u nomaster\\n' management media | ip -batch -", victim);
    kill(servers[victim].gateway.process.pid, SIGKILL);
    while (process_wait(&servers[victim].gateway.process, 0) == PROCESS_RUNNING)
        scenario_play(&rig->scenario, FRAME_TIME);
    await_speech(rig, calls);
    assert_true(is_active(rig, !victim));

    for (enum side from = 0; from < SIDE_COUNT; from++) {
        const struct actor *listener = calls[from].at[!from];
        const nanos silence = longest_silence(&listener->heard, killed_at);
        print_message("%s: %d ms of silence\n", from == SIDE_MCPTT ? "down" : "up",
                      (int)(silence / MILLISECOND));
        assert_true(silence > 0);
        assert_true(silence <= LONGEST_SILENCE || !getenv("CROSSBAND_TIMED"));
        assert_int_equal(listener->station->figures.packets_rejected, 0);
    }
    const struct capture *output = &rig->scenario.received;
    assert_true(assert_srtp_indexes_differ(output, &rig->addresses.phone) >= 2 * ENOUGH_FRAMES);
    assert_true(assert_p25_mis_differ(output, &rig->addresses.radio) >= 4);
}

static void the_standby_takes_over_from_a_dead_daemon(void **state)
{
    take_over(*state, false);
}

static void the_standby_takes_over_from_a_dead_server(void **state)
{
    take_over(*state, true);
}

/* On the packets' own clock. A server that has just become active knows nothing of the spurts in
 * progress, so it is given only their ends, from each place in a superframe. */
static void joining_a_spurt_fits_in_what_vrrp_leaves_of_a_second(void **state)
{
    struct rig *rig = *state;
    for (unsigned i = 0; i < SIDE_COUNT * P25_SUPERFRAME; i++) {
        const enum side from = i % SIDE_COUNT;
        rig_cue(rig, rig_actor(rig, from, rig_group(rig), NULL), utterance(from, 0),
                i / SIDE_COUNT * FRAME_TIME);
    }
    const nanos takeover = SCENARIO_EPOCH + 2 * P25_SUPERFRAME * FRAME_TIME;
    struct capture *input = rig_input(rig), rest = {0};
    for (const struct captured *at = input->packets; at < input->packets + input->count; at++)
        if (at->time >= takeover)
            capture_add(&rest, at->time, at->octets, at->size);
    capture_free(input);
    *input = rest;
    rig_replay(rig);

    nanos longest[SIDE_COUNT] = {0};
    for (unsigned i = 0; i < SIDE_COUNT * P25_SUPERFRAME; i++) {
        const enum side from = i % SIDE_COUNT;
        const nanos wait = rig_hear_spurt(rig, !from, &rig->groups[i])->first_time - takeover;
        assert_in_range(wait, 0, LONGEST_SILENCE - VRRP_TAKEOVER);
        longest[from] = MAX(longest[from], wait);
    }
    print_message("at most %d ms down and %d ms up\n", (int)(longest[SIDE_MCPTT] / MILLISECOND),
                  (int)(longest[SIDE_LMR] / MILLISECOND));
}

#define pair_test(test) cmocka_unit_test_setup_teardown(test, rig_set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(joining_a_spurt_fits_in_what_vrrp_leaves_of_a_second),
        pair_test(the_standby_takes_over_from_a_dead_daemon),
        pair_test(the_standby_takes_over_from_a_dead_server),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
