/* Whatever is wrong with the file of spurt records, voice flows, and the daemon says so. */
#include <fcntl.h>
#include <signal.h>
#include <sys/file.h>
#include <unistd.h>

#include "tests/calls/support/managed.h"
#include "tests/calls/support/small_disk.h"
#include "tests/support/command.h"

static void record_in(struct managed *managed, const char *name)
{
    static char sections[128];
    struct rig *rig = managed->rig;
    if (!managed->metrics_port)
        managed->metrics_port = free_port();
    snprintf(sections, sizeof(sections), "[log]\nspurts = %s\n[metrics]\nlisten = %u", name,
             managed->metrics_port);
    rig->setup.other_sections = sections;
    managed->live.group->gmk_withheld = false;
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
}

static bool problem_has(const struct managed *managed, const char *part)
{
    const char *problem = json_string_value(
        json_object_get(rig_ask(managed->rig, "status"), "spurt_records_problem"));
    return problem && strstr(problem, part);
}

static void talk(struct managed *managed)
{
    assert_true(managed_try(managed, SIDE_MCPTT) >= SHORT_SPURT_FRAMES);
}

/* jq fails on a torn line. */
static void await_records(struct managed *managed, const char *name, const char *expected)
{
    managed_await(managed, !managed_metric(managed, "spurt_records_waiting"));
    assert_string_equal(
        run_command("jq -Rj 'fromjson | .event + \" \"' %s/%s", managed->rig->gateway.folder, name),
        expected);
}

static void a_read_only_folder_stops_neither_the_start_nor_a_reload(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    const struct lab_path disk = small_disk_mount(rig);
    small_disk_set_read_only(&disk, true);
    record_in(managed, "disk/spurts");
    rig_start(rig);
    managed_await(managed, managed_log_lines(managed, "warning: cannot record spurts"));
    rig_ask(rig, "reload");
    talk(managed);
    managed_await(managed, managed_metric(managed, "spurt_records_lost_total") == 1);
    assert_true(problem_has(managed, "disk/spurts: Read-only file system"));
    assert_int_equal(managed_metric(managed, "spurt_records_failing"), 1);

    small_disk_set_read_only(&disk, false);
    managed_await(managed, managed_log_lines(managed, "recorded again; 1 records were lost"));
    assert_false(problem_has(managed, ""));
    talk(managed);
    await_records(managed, "disk/spurts", "spurt_ended ");
    assert_int_equal(managed_log_lines(managed, "cannot record spurts"), 1);
    rig_stop(rig);
    small_disk_unmount(&disk);
}

static void a_full_disk_tears_no_record(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    const struct lab_path disk = small_disk_mount(rig);
    /* The last page has room for only the start of a record. */
    run_command("printf '{\"event\":\"old\"%4000s}\\n' > %s/spurts", "", disk.text);
    small_disk_fill(&disk);
    record_in(managed, "disk/spurts");
    rig_start(rig);
    talk(managed);
    managed_await(managed, managed_metric(managed, "spurt_records_lost_total") == 1);
    assert_true(problem_has(managed, "No space left"));
    await_records(managed, "disk/spurts", "old ");
    small_disk_free(&disk);
    talk(managed);
    await_records(managed, "disk/spurts", "old spurt_ended ");
    managed_await(managed, !managed_metric(managed, "spurt_records_failing"));
    rig_stop(rig);
    small_disk_unmount(&disk);
}

static void a_fifo_that_nobody_reads_holds_up_nothing(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    run_command("mkfifo %s/spurts", rig->gateway.folder);
    record_in(managed, "spurts");
    rig_start(rig);
    rig_ask(rig, "reload");
    managed_await(managed, problem_has(managed, "nothing reads it"));
    talk(managed);
    rig_stop(rig);
}

/* The writer waits for the lock as it would for a mount that hangs. */
static void a_reload_moves_the_records_off_a_file_that_hangs(void **state)
{
    struct managed *managed = *state;
    struct rig *rig = managed->rig;
    const int held =
        open(lab_gateway_file(&rig->gateway, "hung").text, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    assert_int_equal(flock(held, LOCK_EX), 0);
    record_in(managed, "hung");
    rig_start(rig);
    talk(managed);
    managed_await(managed, problem_has(managed, "hung: it does not answer"));
    record_in(managed, "sound");
    rig_ask(rig, "reload");
    talk(managed);
    assert_false(problem_has(managed, ""));
    rig_stop(rig);
    assert_string_equal(run_command("jq -r .event %s/sound", rig->gateway.folder), "spurt_ended\n");
    assert_int_equal(managed_log_lines(managed, "1 spurt records were lost"), 1);
    close(held);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        managed_test(a_read_only_folder_stops_neither_the_start_nor_a_reload),
        managed_test(a_full_disk_tears_no_record),
        managed_test(a_fifo_that_nobody_reads_holds_up_nothing),
        managed_test(a_reload_moves_the_records_off_a_file_that_hangs),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
