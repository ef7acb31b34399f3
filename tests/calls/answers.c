/* What the daemon acknowledged survives a crash, and what it refused changed nothing. */
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "lib/datapath/identity/directory.h"
#include "tests/calls/support/managed.h"
#include "tests/calls/support/small_disk.h"
#include "tests/support/command.h"

#define NOT_STORED "it is in effect, but not stored yet"

/* Standard output and error, and then the exit status. */
static const char *control(const struct rig *rig, const char *arguments)
{
    return run_command("cd %s; crossbandctl --json -s control.sock %s 2>&1; echo status $?",
                       rig->gateway.folder, arguments);
}

static const char *in_folder(const struct rig *rig, const char *command)
{
    return run_command("cd %s && %s", rig->gateway.folder, command);
}

static bool has_problem(struct rig *rig)
{
    return json_object_get(rig_ask(rig, "status"), "state_problem");
}

static void start_with_two_keysets(struct managed *managed, const char *node_settings)
{
    struct rig *rig = managed->rig;
    managed->live.group->gmk_withheld = false;
    rig->setup.node_settings = node_settings;
    rig->setup.other_sections = "[identities p25]\nunits = 500-599\nallow = *";
    rig_start(rig);
    rig_ask(rig, "key", "add", "p25", "next", "algorithm=des", "id=2", "key=0123456789abcdef",
            "sln=1", "keyset=2");
    rig_ask(rig, "identity", "allocate", "p25", "sip:gone@x");
    in_folder(rig, "echo 7,sip:seven@x > in.csv");
}

static const struct {
    const char *command, *question, *sign;
} changes[] = {
    {"key revoke 0x04000000", "key list lab0", "\"revoked\""},
    {"keyset 2", "status", "\"keyset\":2"},
    {"identity allocate p25 sip:new@x", "identity lookup p25 sip:new@x", "\"unit\":501"},
    {"identity remove p25 sip:gone@x", "identity lookup p25 sip:gone@x", "has no mapping"},
    {"identity import p25 in.csv", "identity lookup p25 7", "sip:seven@x"},
};

static void assert_in_effect(const struct rig *rig, size_t count)
{
    for (size_t i = 0; i < count; i++)
        assert_contains(control(rig, changes[i].question), changes[i].sign);
}

/* It holds a reader's lock, as a backup does, so no transaction can end before the command gives
 * way. An answer that did not wait is thus followed by a kill that is sure to come first. */
static void kill_right_after(struct managed *managed, const char *command)
{
    const struct rig *rig = managed->rig;
    assert_contains(
        run_command("cd %s; rm -f locked; sqlite3 state.db BEGIN 'SELECT 1 FROM keyset' "
                    "'.system touch locked; sleep 0.3' > /dev/null & "
                    "until [ -e locked ]; do sleep 0.01; done; "
                    "crossbandctl --json -s control.sock %s && kill -9 %d; wait",
                    rig->gateway.folder, command, rig->gateway.process.pid),
        "}");
    managed_restart(managed, SIGKILL);
}

static void each_change_survives_a_kill_right_after_its_answer(void **state)
{
    struct managed *managed = *state;
    start_with_two_keysets(managed, "state = state.db");
    for (size_t i = 0; i < ARRAY_SIZE(changes); i++) {
        if (i == 1)
            rig_ask(managed->rig, "key", "add", "p25", "next", "algorithm=des", "id=2",
                    "key=0123456789abcdef", "sln=1", "keyset=2");
        kill_right_after(managed, changes[i].command);
        assert_in_effect(managed->rig, i + 1);
    }
    assert_int_equal(managed_try(managed, SIDE_MCPTT), 0);
    rig_stop(managed->rig);
}

static void zeroized_keys_stay_gone_after_a_kill(void **state)
{
    struct managed *managed = *state;
    managed_start(managed, SIP_OVER_TCP, NULL);
    managed_await(managed, !managed_metric(managed, "state_writes_waiting"));
    lab_gms_misbehave(managed->gms, GMS_FAULT_DOWN);
    MUST(lab_gms_misbehave_kms(managed->gms, "down", &error));
    kill_right_after(managed, "zeroize all");
    assert_string_equal(managed_fact(managed, managed->live.group->gmk.id, "id"), "");
    assert_int_equal(managed_metric(managed, "kms_keyed_seconds{kms=\"lab\"}"), 0);
    rig_stop(managed->rig);
}

static void a_full_disk_is_admitted_and_the_changes_are_stored_later(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    const struct lab_path disk = small_disk_mount(rig);
    start_with_two_keysets(managed, "state = disk/state.db");
    small_disk_fill(&disk);
    for (size_t i = 0; i < ARRAY_SIZE(changes); i++) {
        const char *said = control(rig, changes[i].command);
        assert_contains(said, NOT_STORED);
        assert_contains(said, "disk is full");
        assert_contains(said, "status 1");
    }
    /* Neither has anything new to write, but what it would promise is not on the disk. */
    assert_contains(control(rig, changes[0].command), NOT_STORED);
    assert_contains(control(rig, "zeroize spk"), NOT_STORED);
    assert_in_effect(rig, ARRAY_SIZE(changes));
    assert_int_equal(managed_try(managed, SIDE_MCPTT), 0);
    assert_true(has_problem(rig));

    small_disk_free(&disk);
    managed_await(managed, !has_problem(rig));
    small_disk_fill(&disk); /* the start must not need room */
    managed_restart(managed, SIGKILL);
    assert_in_effect(rig, ARRAY_SIZE(changes));
    rig_stop(rig);
    small_disk_unmount(&disk);
}

static void limit_file_size(const struct rig *rig, rlim_t size)
{
    const struct rlimit limit = {size, RLIM_INFINITY};
    assert_int_equal(prlimit(rig->gateway.process.pid, RLIMIT_FSIZE, &limit, NULL), 0);
}

static void zeroize_admits_a_limit_on_file_size(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    managed_start(managed, SIP_OVER_TCP, NULL);
    managed_await(managed, !managed_metric(managed, "state_writes_waiting"));
    limit_file_size(rig, 0);
    assert_contains(control(rig, "zeroize gmk"), NOT_STORED);
    assert_int_equal(managed_try(managed, SIDE_MCPTT), 0);
    limit_file_size(rig, RLIM_INFINITY);
    managed_await(managed, !has_problem(rig));
    assert_string_equal(in_folder(rig, "sqlite3 state.db 'SELECT count(*) FROM gms_keys'"), "0\n");
    rig_stop(rig);
}

/* SQLite looks into a journal that it finds, and opening a FIFO waits as a hung mount does. */
static void a_disk_that_hangs_holds_up_nothing_but_the_answer(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    start_with_two_keysets(managed, "state = state.db");
    const struct lab_path journal = lab_gateway_file(&rig->gateway, "state.db-journal");
    assert_int_equal(mkfifo(journal.text, 0600), 0);
    assert_contains(control(rig, changes[0].command), "the disk does not answer");
    assert_in_effect(rig, 1);
    assert_true(has_problem(rig));

    const int other_end = open(journal.text, O_RDWR | O_CLOEXEC);
    assert_int_equal(unlink(journal.text), 0);
    close(other_end);
    managed_await(managed, !has_problem(rig));
    managed_restart(managed, SIGKILL);
    assert_in_effect(rig, 1);
    rig_stop(rig);
}

static void an_answer_says_when_a_change_cannot_last(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    start_with_two_keysets(managed, NULL);
    for (size_t i = 0; i < ARRAY_SIZE(changes); i++)
        assert_contains(control(rig, changes[i].command), "\"lasting\":false");
    rig->setup.node_settings = "state = state.db";
    managed_restart(managed, SIGTERM);
    assert_contains(control(rig, changes[0].command), "{\"lasting\":true}");
    assert_contains(control(rig, "zeroize p25"), "\"still_in_key_file\":1,\"lasting\":false");

    in_folder(rig, ": > state.db");
    assert_contains(control(rig, "key revoke 5 lab0"), NOT_STORED);
    rig_stop(rig);
}

static void a_gmk_revoked_with_no_group_named_serves_no_other(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    struct lab_group *later = managed->live.group, *first = rig_group(rig);
    later->gmk = first->gmk;
    rig_start(rig);
    run_command("crossbandctl -s %s key revoke %u", rig->gateway.socket.text, first->gmk.id);
    /* So many more that the key table forgets it. */
    for (unsigned i = 1; i <= GROUP_MAX_REVOKED; i++)
        run_command("crossbandctl -s %s key revoke %u '*'", rig->gateway.socket.text, i);

    first->gmk_withheld = true;
    later->gmk_withheld = false;
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    assert_contains(control(rig, "reload"), "\"keys_refused\":1");
    assert_null(strstr(control(rig, "key list lab0"), "active"));
    managed_restart(managed, SIGKILL);
    assert_null(strstr(control(rig, "key list lab0"), "active"));
    assert_int_equal(managed_try(managed, SIDE_LMR), 0);
    rig_stop(rig);
}

static void an_import_that_passes_the_limit_adds_nothing(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    run_command(
        "cd %s; rows() { seq $1 $2 | sed 's/.*/&,sip:&@x/'; }; rows 1001 %d > table.csv; "
        "rows 1 1000 > fits.csv; rows 300001 301001 > long.csv; rows 300001 300002 > two.csv",
        rig->gateway.folder, DIRECTORY_MAX_MAPPINGS - 1);
    rig->setup.other_sections = "[identities p25]\ntable = table.csv";
    rig_start(rig);
    in_folder(rig, "echo 400000,sip:last@x >> long.csv");
    assert_contains(control(rig, "identity import p25 long.csv"), "at most 200000 mappings");
    assert_contains(control(rig, "identity import p25 fits.csv"), "\"added\":1000,");
    assert_contains(control(rig, "identity import p25 two.csv"), "at most 200000 mappings");
    assert_contains(control(rig, "identity import p25 fits.csv"), "\"added\":0,");
    assert_string_equal(in_folder(rig, "sqlite3 state.db 'SELECT count(*) FROM identities'"),
                        "1000\n");
    assert_contains(control(rig, "identity lookup p25 sip:300001@x"), "has no mapping");
    rig_stop(rig);
}

static const char *import_row(const struct rig *rig, unsigned unit, const char *members)
{
    static char reply[512];
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    snprintf(address.sun_path, sizeof(address.sun_path), "%s/control.sock", rig->gateway.folder);
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    assert_int_equal(connect(fd, &address, sizeof(address)), 0);
    dprintf(fd,
            "{\"command\":\"identity import\",\"system\":\"p25\","
            "\"identities\":[{\"unit\":%u,\"mcptt_id\":\"sip:%u@x\"}]%s}\n",
            unit, unit, members);
    FILE *in = fdopen(fd, "r");
    assert_non_null(fgets(reply, sizeof(reply), in));
    fclose(in);
    return reply;
}

static void an_import_adds_nothing_before_its_last_page(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    start_with_two_keysets(managed, "state = state.db");
    assert_contains(import_row(rig, 501, ",\"more\":true"), "{\"import\":1}");
    assert_contains(control(rig, "identity lookup p25 sip:501@x"), "has no mapping");
    rig_ask(rig, "identity", "allocate", "p25", "sip:meanwhile@x");
    assert_contains(import_row(rig, 9, ",\"import\":1"), "unit 501 is sip:meanwhile@x already");
    assert_contains(import_row(rig, 9, ",\"import\":1"), "no import 1 of p25 is under way");
    assert_contains(import_row(rig, 9, ",\"check\":true"), "\"ok\":true");
    assert_contains(control(rig, "identity lookup p25 sip:9@x"), "has no mapping");
    for (unsigned unit = 10; unit < 20; unit++) /* they are abandoned, and hold up no other */
        assert_contains(import_row(rig, unit, ",\"more\":true"), "\"ok\":true");
    assert_contains(import_row(rig, 9, ""), "\"added\":1,");
    rig_stop(rig);
}

static void a_capture_keeps_the_earlier_file(void **state)
{
    struct rig *rig = ((struct managed *)*state)->rig;
    rig_start(rig);
    in_folder(rig, "mkdir c && cd c && echo one > a.pcap && chmod 600 a.pcap && ln -s a.pcap link");
    assert_contains(control(rig, "capture nobody c/a.pcap --seconds=0"), "status 1");
    assert_contains(control(rig, "capture nobody c/b.pcap --seconds=0"), "status 1");
    assert_contains(in_folder(rig, "prlimit --fsize=0 crossbandctl -s control.sock capture lab0 "
                                   "c/a.pcap --seconds=0 2>&1 | cat"),
                    "File too large");
    assert_string_equal(in_folder(rig, "ls c; cat c/a.pcap"), "a.pcap\nlink\none\n");

    assert_contains(control(rig, "capture lab0 c/a.pcap --seconds=0"), "c/a.1.pcap\nstatus 0");
    assert_contains(control(rig, "capture lab0 c/link --seconds=0"), "c/a.2.pcap\nstatus 0");
    assert_string_equal(control(rig, "capture lab0 /dev/null --seconds=0"), "status 0\n");
    assert_string_equal(in_folder(rig, "cd c; cat a.1.pcap; readlink link; stat -c '%s %a' a.pcap"),
                        "one\na.pcap\n24 600\n");
    rig_stop(rig);
}

static void a_capture_that_runs_out_of_room_ends_with_a_whole_frame(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    managed->live.group->gmk_withheld = false;
    rig_start(rig);
    const struct lab_path path = lab_gateway_file(&rig->gateway, "a.pcap"),
                          log = lab_gateway_file(&rig->gateway, "capture.log");
    const char *const argv[] = {
        "prlimit", "--fsize=1001", "crossbandctl", "-s", rig->gateway.socket.text,
        "capture", "lab0",         path.text,      NULL};
    struct process capturer;
    MUST(process_start(&capturer, argv, log.text, log.text, &error));
    managed_await(managed, managed_try(managed, SIDE_MCPTT) &&
                               process_wait(&capturer, 0) != PROCESS_RUNNING);
    assert_int_equal(capturer.status, EXIT_FAILED);
    assert_contains(in_folder(rig, "tshark -r a.pcap 2>&1"), "198.18.0.1");
    rig_stop(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        managed_test(each_change_survives_a_kill_right_after_its_answer),
        managed_test(zeroized_keys_stay_gone_after_a_kill),
        managed_test(a_full_disk_is_admitted_and_the_changes_are_stored_later),
        managed_test(zeroize_admits_a_limit_on_file_size),
        managed_test(a_disk_that_hangs_holds_up_nothing_but_the_answer),
        managed_test(an_answer_says_when_a_change_cannot_last),
        managed_test(a_gmk_revoked_with_no_group_named_serves_no_other),
        managed_test(an_import_that_passes_the_limit_adds_nothing),
        managed_test(an_import_adds_nothing_before_its_last_page),
        managed_test(a_capture_keeps_the_earlier_file),
        managed_test(a_capture_that_runs_out_of_room_ends_with_a_whole_frame),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
