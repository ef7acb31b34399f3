/* The running daemon with one worker's thread stopped by a debugger. */
#include <signal.h>
#include <stdlib.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "lib/control/plane/plane.h"
#include "tests/calls/support/rig.h"
#include "tests/support/command.h"

#define PATIENCE (60 * SECOND)

static pid_t paused;

static void pause_worker(const struct rig *rig, unsigned worker)
{
    const char *found = run_command("cd /proc/%d/task && grep -lx worker-%u */comm",
                                    rig->gateway.process.pid, worker);
    const pid_t thread = (pid_t)strtol(found, NULL, 10);
    assert_return_code(ptrace(PTRACE_SEIZE, thread, NULL, NULL), 0);
    paused = thread;
    assert_return_code(ptrace(PTRACE_INTERRUPT, thread, NULL, NULL), 0);
    assert_int_equal(waitpid(thread, NULL, __WALL), thread);
}

static void resume_worker(void)
{
    if (paused && ptrace(PTRACE_DETACH, paused, NULL, NULL))
        waitpid(paused, NULL, __WALL); /* it has ended, and only its tracer can collect it */
    paused = 0;
}

static int tear_down(void **state)
{
    resume_worker();
    return rig_tear_down(state);
}

static void play_before(struct rig *rig, nanos deadline, const char *awaited)
{
    if (clock_read(CLOCK_MONOTONIC) > deadline)
        fail_msg("waited in vain for %s", awaited);
    scenario_play(&rig->scenario, 20 * MILLISECOND);
}

#define await(rig, condition)                                                                      \
    for (const nanos deadline_ = clock_read(CLOCK_MONOTONIC) + PATIENCE; !(condition);)            \
    play_before(rig, deadline_, #condition)

static const char *text_in(const json_t *object, const char *name)
{
    return json_string_value(json_object_get(object, name));
}

static json_int_t number_in(const json_t *object, const char *name)
{
    assert_true(json_is_integer(json_object_get(object, name)));
    return json_integer_value(json_object_get(object, name));
}

static bool log_has(const struct rig *rig, const char *text)
{
    return strstr(run_command("cat %s", rig->gateway.log.text), text);
}

static bool is_known(struct rig *rig, const char *call)
{
    return strcmp(text_in(rig_ask(rig, "call", "show", call), "state"), "unknown") != 0;
}

/* Each time round, every kind of operation. The first meets the paused worker unawares. */
static const char operator_script[] =
    "set -e; cd %s; ask() { crossbandctl -s control.sock \"$@\" >/dev/null; }; "
    "for round in 1 2 3 4 5; do "
    "ask calls; ask call show lab1; ask standby; ask active; "
    "ask group remove lab3; ask reload; ask key remove lab1; ask reload; "
    "ask capture lab1 $round.pcap --seconds 0; done";

static nanos time_status(int fd)
{
    static const char request[] = "{\"command\":\"status\"}\n";
    const nanos start = clock_read(CLOCK_MONOTONIC);
    assert_int_equal(send(fd, request, strlen(request), 0), strlen(request));
    char reply[8192];
    for (ssize_t size = 0; !size || reply[size - 1] != '\n';) {
        size = recv(fd, reply, sizeof(reply), 0);
        assert_true(size > 0);
    }
    return clock_read(CLOCK_MONOTONIC) - start;
}

static int open_socket(int type, const char *path, struct sockaddr_un *address)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX};
    assert_true(strlen(path) < sizeof(address->sun_path));
    memcpy(address->sun_path, path, strlen(path));
    const int fd = socket(AF_UNIX, type | SOCK_CLOEXEC, 0);
    const struct timeval patience = {.tv_sec = PATIENCE / SECOND};
    assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)), 0);
    return fd;
}

/* The times are printed and not judged. The worker stays paused, so an answer did not need it. */
static void ask_status_beside_an_operator(struct rig *rig)
{
    struct sockaddr_un address;
    const int fd = open_socket(SOCK_STREAM, rig->gateway.socket.text, &address);
    assert_return_code(connect(fd, &address, sizeof(address)), 0);
    char script[sizeof(operator_script) + LAB_FOLDER_MAX];
    snprintf(script, sizeof(script), operator_script, rig->gateway.folder);
    const struct lab_path log = lab_gateway_file(&rig->gateway, "operator.log");
    struct process shell;
    MUST(process_start(&shell, (const char *const[]){"sh", "-c", script, NULL}, log.text, log.text,
                       &error));
    nanos longest = 0, total = 0;
    unsigned count = 0;
    do {
        const nanos took = time_status(fd);
        longest = MAX(longest, took);
        total += took;
        count++;
        clock_sleep(MILLISECOND);
    } while (process_wait(&shell, 0) == PROCESS_RUNNING);
    close(fd);
    if (shell.status != EXIT_DONE)
        fail_msg("%s", run_command("cat %s", log.text));
    print_message("status, %u times: %.2f ms on average, and %.1f ms at most\n", count,
                  (double)total / count / MILLISECOND, (double)longest / MILLISECOND);
}

static void the_operator_and_the_other_worker_carry_on(void **state)
{
    skip_unless_root();
    struct rig *rig = *state;
    rig->setup.node_settings = "workers = 2";
    struct live_group calls[5]; /* the odd ones go to the second worker, and the last comes later */
    for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
        calls[i] = rig_cast(rig, rig_group(rig));
    rig->setup.group_count--;
    utterance(SIDE_MCPTT, 0); /* coding it takes time, which the scenario must not lose */
    rig_start(rig);
    pause_worker(rig, 1);
    ask_status_beside_an_operator(rig);

    const json_t *shown = rig_ask(rig, "call", "show", "lab1");
    assert_string_equal(text_in(shown, "state"), "unknown");
    assert_string_equal(text_in(shown, "problem"), "worker 1 does not respond");
    const json_t *rows = json_object_get(rig_ask(rig, "calls"), "calls");
    assert_int_equal(json_array_size(rows), 4);
    assert_string_equal(text_in(json_array_get(rows, 1), "problem"), "worker 1 does not respond");
    await(rig, is_known(rig, "lab0"));

    await(rig, log_has(rig, "worker 1 does not respond"));
    const json_t *workers = json_object_get(rig_ask(rig, "status"), "workers");
    assert_true(json_is_false(json_object_get(json_array_get(workers, 1), "responding")));
    rig_add_gmk(rig, "added", calls[4].group);
    rig_add_lmr_key(rig, calls[4].group);
    rig_add_group(rig, calls[4].group);
    assert_int_equal(number_in(rig_ask(rig, "call", "show", "lab4"), "worker"), 0);
    live_say(&calls[0], SIDE_MCPTT, 0);
    live_say(&calls[4], SIDE_MCPTT, 0);
    rig_settle(rig);
    live_assert_heard(&calls[0], SIDE_MCPTT, 0);
    live_assert_heard(&calls[4], SIDE_MCPTT, 0);
    rig_ask(rig, "group", "remove", "lab4");

    resume_worker();
    await(rig, log_has(rig, "worker 1 responds again"));
    live_say(&calls[1], SIDE_MCPTT, 0);
    live_say(&calls[3], SIDE_MCPTT, 0);
    rig_settle(rig);
    live_assert_heard(&calls[1], SIDE_MCPTT, 0);
    live_assert_heard(&calls[3], SIDE_MCPTT, 0);
    rig_stop(rig);
}

static void a_full_ring_refuses_additions_but_not_removals(void **state)
{
    skip_unless_root();
    struct rig *rig = *state;
    rig->setup.node_settings = "workers = 1";
    const struct live_group kept = rig_cast(rig, rig_group(rig));
    const struct live_group removed = rig_cast(rig, rig_group(rig));
    rig_group(rig);
    utterance(SIDE_MCPTT, 0);
    rig_start(rig);
    pause_worker(rig, 0);

    const char *refusal = run_command(
        "cd %s; ask() { crossbandctl -s control.sock \"$@\" 2>&1 >/dev/null; }; n=0; "
        "while [ $n -le %d ] && ask group remove lab2 && ask reload; do n=$((n + 1)); done; "
        "echo after $n",
        rig->gateway.folder, PLANE_COMMAND_SLOTS);
    assert_contains(refusal, "group lab2: no worker responds");
    assert_contains(refusal, "after 256");
    assert_int_equal(number_in(rig_ask(rig, "status"), "groups"), 2);
    assert_int_equal(number_in(rig_ask(rig, "status"), "calls"), 2);

    live_say(&removed, SIDE_MCPTT, 0); /* which waits in the port's ring */
    await(rig, removed.at[SIDE_MCPTT]->station->next_frame > 10);
    rig_ask(rig, "group", "remove", "lab1");
    resume_worker();
    await(rig, is_known(rig, "lab0"));
    live_say(&kept, SIDE_MCPTT, 0);
    rig_settle(rig);
    live_assert_heard(&kept, SIDE_MCPTT, 0);
    assert_int_equal(removed.at[SIDE_LMR]->heard.count, 0);
    assert_int_equal(number_in(rig_ask(rig, "reload"), "groups_added"), 2);
    rig_stop(rig);
}

static bool has_notice(int fd, const char *expected, int flags)
{
    char notice[64];
    for (ssize_t size; (size = recv(fd, notice, sizeof(notice) - 1, flags)) > 0;)
        if (notice[size] = '\0', !strcmp(notice, expected))
            return true;
    return false;
}

static unsigned stall_reports(const struct rig *rig)
{
    const char *count =
        run_command("grep -c 'worker 1 has stalled' %s || :", rig->gateway.log.text);
    return (unsigned)strtoul(count, NULL, 10);
}

static void await_stall_reports(const struct rig *rig, unsigned more)
{
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE;
    for (const unsigned before = stall_reports(rig); stall_reports(rig) < before + more;) {
        assert_true(clock_read(CLOCK_MONOTONIC) < deadline);
        clock_sleep(50 * MILLISECOND);
    }
}

static void the_watchdog_starves_and_the_daemon_can_still_be_stopped(void **state)
{
    skip_unless_root();
    struct rig *rig = *state;
    rig->setup.node_settings = "workers = 2";
    struct sockaddr_un address;
    const int fd =
        open_socket(SOCK_DGRAM, lab_gateway_file(&rig->gateway, "notify").text, &address);
    assert_return_code(bind(fd, &address, sizeof(address)), 0);
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    char variable[sizeof(address) + 16];
    snprintf(variable, sizeof(variable), "NOTIFY_SOCKET=%s", address.sun_path);
    /* The leak check would have to stop the thread that is already traced. */
    const char *const argv[] = {"env",
                                variable,
                                "WATCHDOG_USEC=900000",
                                "LSAN_OPTIONS=detect_leaks=0",
                                "crossband",
                                "run",
                                "-c",
                                rig->gateway.config.text,
                                NULL};
    MUST(process_start(&rig->gateway.process, argv, rig->gateway.log.text, rig->gateway.log.text,
                       &error));
    assert_true(has_notice(fd, "WATCHDOG=1", 0));

    pause_worker(rig, 1);
    await_stall_reports(rig, 1);
    while (has_notice(fd, "WATCHDOG=1", MSG_DONTWAIT))
        continue;
    await_stall_reports(rig, 2);
    assert_false(has_notice(fd, "WATCHDOG=1", MSG_DONTWAIT));
    resume_worker();
    assert_true(has_notice(fd, "WATCHDOG=1", 0));

    pause_worker(rig, 1);
    assert_int_equal(kill(rig->gateway.process.pid, SIGTERM), 0);
    assert_true(has_notice(fd, "STOPPING=1", 0));
    close(fd);
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE;
    while (waitpid(paused, NULL, __WALL | WNOHANG) != paused) {
        assert_true(clock_read(CLOCK_MONOTONIC) < deadline);
        clock_sleep(50 * MILLISECOND);
    }
    paused = 0;
    assert_int_equal(process_wait(&rig->gateway.process, PATIENCE), EXIT_FAILURE);
    assert_true(log_has(rig, "worker 1 does not stop"));
    rig->gateway.process.status = EXIT_DONE; /* as planned */
}

#define paused_test(test) cmocka_unit_test_setup_teardown(test, rig_set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        paused_test(the_operator_and_the_other_worker_carry_on),
        paused_test(a_full_ring_refuses_additions_but_not_removals),
        paused_test(the_watchdog_starves_and_the_daemon_can_still_be_stopped),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
