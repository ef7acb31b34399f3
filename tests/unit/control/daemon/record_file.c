/* A file of records holds whole lines, and every other record is counted. */
#include "lib/control/daemon/record_file.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/unit/control/files.h"

#define PATIENCE (60 * SECOND)
#define LINE "{\"event\":\"spurt\"}\n"

enum { LINE_SIZE = sizeof(LINE) - 1 };

static void add(struct record_file *file, size_t count)
{
    json_t *record = json_loads(LINE, 0, NULL);
    for (size_t i = 0; i < count; i++)
        record_file_add(file, record);
    json_decref(record);
}

static uint64_t lost_in_writing(size_t count)
{
    struct record_file *file = record_file_open(files_path("records"));
    add(file, count);
    return record_file_close(file, PATIENCE);
}

static void assert_holds(const char *expected)
{
    size_t size;
    char *text = (char *)read_whole_file(files_path("records"), &size);
    assert_string_equal(text, expected);
    assert_int_equal(size, strlen(expected));
    free(text);
}

static void a_crash_at_any_octet_costs_only_that_record(void **unused)
{
    for (int whole = 0; whole <= LINE_SIZE; whole += LINE_SIZE)
        for (int piece = 1; piece < LINE_SIZE - 1; piece++) {
            files_write("records", LINE LINE);
            assert_int_equal(truncate(files_path("records"), whole + piece), 0);
            assert_int_equal(lost_in_writing(1), 1);
            assert_holds(whole ? LINE LINE : LINE);
        }
    files_write("records", LINE);
    assert_int_equal(truncate(files_path("records"), 500), 0); /* zeros, as after a power cut */
    assert_int_equal(lost_in_writing(1), 1);
    assert_holds(LINE LINE);
}

static void what_is_not_a_torn_record_is_kept(void **unused)
{
    files_write("records", "{\"whole\":1}");
    assert_int_equal(lost_in_writing(1), 0);
    assert_holds("{\"whole\":1}\n" LINE);
    files_write("records", LINE "a note");
    assert_int_equal(lost_in_writing(1), 0);
    assert_holds(LINE "a note\n" LINE);
}

static void room_that_ends_at_any_octet_leaves_whole_lines(void **unused)
{
    static const char *const kept[] = {"", LINE, LINE LINE, LINE LINE LINE};
    struct rlimit usual;
    getrlimit(RLIMIT_FSIZE, &usual);
    signal(SIGXFSZ, SIG_IGN);
    for (rlim_t room = 0; room <= 3 * LINE_SIZE; room++) {
        files_write("records", "");
        setrlimit(RLIMIT_FSIZE, &(struct rlimit){room, usual.rlim_max});
        const uint64_t lost = lost_in_writing(3);
        setrlimit(RLIMIT_FSIZE, &usual);
        assert_int_equal(lost, 3 - room / LINE_SIZE);
        assert_holds(kept[room / LINE_SIZE]);
    }
}

static void a_reader_that_stalls_fills_a_bounded_queue_and_then_gets_it(void **unused)
{
    enum { RECORDS = 2 * RECORDS_WAITING_MAX };
    assert_int_equal(mkfifo(files_path("pipe"), 0600), 0);
    FILE *reader = fopen(files_path("pipe"), "r+e");
    struct record_file *file = record_file_open(files_path("pipe"));
    add(file, RECORDS);
    const struct record_health stalled = record_file_health(file);
    assert_in_range(stalled.waiting, 1, RECORDS_WAITING_MAX);
    assert_in_range(stalled.lost, 1, RECORDS - RECORDS_WAITING_MAX);
    char line[2 * LINE_SIZE];
    for (uint64_t i = stalled.lost; i < RECORDS; i++)
        assert_string_equal(fgets(line, sizeof(line), reader), LINE);
    assert_int_equal(record_file_close(file, PATIENCE), stalled.lost);
    fclose(reader);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_crash_at_any_octet_costs_only_that_record),
        cmocka_unit_test(what_is_not_a_torn_record_is_kept),
        cmocka_unit_test(room_that_ends_at_any_octet_leaves_whole_lines),
        cmocka_unit_test(a_reader_that_stalls_fills_a_bounded_queue_and_then_gets_it),
    };
    return cmocka_run_group_tests(tests, files_set_up, files_tear_down);
}
