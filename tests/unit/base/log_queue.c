/* The log's queue, with threads at both ends. CI also runs this under ThreadSanitizer. */
#include "base/log_queue.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/util.h"
#include "tests/support/testing.h"

#define PATIENCE (60 * SECOND)
#define NOTICE "warning: "

enum { CAPACITY = 16384, PRODUCERS = 4, LINES_EACH = 20000 };

struct pipe_log {
    struct log_queue *queue;
    int ends[2];
    FILE *reader;
};

static struct pipe_log open_log(int flags)
{
    struct pipe_log log;
    assert_int_equal(pipe(log.ends), 0);
    fcntl(log.ends[1], F_SETFL, flags);
    log.reader = fdopen(log.ends[0], "r");
    MUST(log.queue = log_queue_create(log.ends[1], CAPACITY, &error));
    return log;
}

/* With empty lines, which next_line passes over. */
static void fill_pipe(const struct pipe_log *log)
{
    const int size = fcntl(log->ends[1], F_SETPIPE_SZ, 4096);
    char *filler = memset(memory_zeroed(size), '\n', size);
    assert_int_equal(write(log->ends[1], filler, size), size);
    free(filler);
}

static const char *next_line(const struct pipe_log *log)
{
    static char line[LOG_QUEUE_LINE_MAX + 1];
    do
        assert_non_null(fgets(line, sizeof(line), log->reader));
    while (*line == '\n');
    return line;
}

static void put(struct log_queue *queue, const char *line, bool vital)
{
    log_queue_put(queue, line, strlen(line), vital);
}

/* How many lines a notice says were dropped; 0 for any other line. */
static uint64_t noticed(const char *line)
{
    return strstr(line, " log lines were dropped")
               ? strtoull(strstr(line, NOTICE) + strlen(NOTICE), NULL, 10)
               : 0;
}

static void compose(char line[256], unsigned producer, unsigned number)
{
    snprintf(line, 256, "%u %u %*s|\n", producer, number, (int)(number * 7 % 190), "");
}

struct producer {
    pthread_t thread;
    struct log_queue *queue;
    unsigned index;
};

static void *produce(void *context)
{
    const struct producer *producer = context;
    for (unsigned number = 0; number < LINES_EACH; number++) {
        char line[256];
        compose(line, producer->index, number);
        put(producer->queue, line, number % 16 == 0);
        if (number % 64 == 0)
            log_queue_flush(producer->queue, MILLISECOND, number % 128 ? 0 : MILLISECOND);
    }
    return NULL;
}

static void each_line_comes_whole_and_in_order_or_is_counted(void **state)
{
    const struct pipe_log log = open_log(0);
    struct producer producers[PRODUCERS];
    for (unsigned i = 0; i < PRODUCERS; i++) {
        producers[i] = (struct producer){.queue = log.queue, .index = i};
        assert_int_equal(pthread_create(&producers[i].thread, NULL, produce, &producers[i]), 0);
    }
    while (!log_queue_dropped(log.queue))
        clock_sleep(MILLISECOND);
    uint64_t heard = 0, missing = 0;
    unsigned next[PRODUCERS] = {0};
    while (heard + missing < (uint64_t)PRODUCERS * LINES_EACH) {
        const char *line = next_line(&log);
        missing += noticed(line);
        if (noticed(line))
            continue;
        char *rest, expected[256];
        const unsigned index = strtoul(line, &rest, 10), number = strtoul(rest, NULL, 10);
        compose(expected, index, number);
        assert_string_equal(line, expected);
        assert_true(index < PRODUCERS && number >= next[index]);
        next[index] = number + 1;
        heard++;
    }
    for (unsigned i = 0; i < PRODUCERS; i++)
        pthread_join(producers[i].thread, NULL);
    assert_true(log_queue_flush(log.queue, PATIENCE, PATIENCE));
    assert_int_equal(heard + missing, PRODUCERS * LINES_EACH);
    assert_int_equal(missing, log_queue_dropped(log.queue));
}

static void check_blocked_log(int flags)
{
    enum { LINES = 5000 };
    const struct pipe_log log = open_log(flags);
    fill_pipe(&log);
    for (unsigned i = 0; i < LINES; i++)
        put(log.queue, "ordinary\n", false);
    put(log.queue, "audit\n", true);
    assert_false(log_queue_flush(log.queue, 20 * MILLISECOND, NEVER));
    const uint64_t dropped = log_queue_dropped(log.queue);
    assert_in_range(dropped, 1, LINES - CAPACITY / 4 * 3 / strlen("ordinary\n"));

    for (unsigned i = 0; i < LINES - dropped; i++)
        assert_string_equal(next_line(&log), "ordinary\n");
    assert_string_equal(next_line(&log), "audit\n");
    assert_int_equal(noticed(next_line(&log)), dropped);
    put(log.queue, "afterwards\n", false);
    assert_string_equal(next_line(&log), "afterwards\n");
}

static void a_blocked_log_keeps_vital_lines_and_has_one_gap(void **state)
{
    check_blocked_log(0);
    check_blocked_log(O_NONBLOCK);
}

static void a_reader_that_has_gone_costs_only_the_lines(void **state)
{
    const struct pipe_log log = open_log(0);
    fclose(log.reader);
    put(log.queue, "one\n", false);
    put(log.queue, "two\n", true);
    assert_true(log_queue_flush(log.queue, PATIENCE, PATIENCE));
    assert_int_equal(log_queue_dropped(log.queue), 2);
}

static void a_line_that_a_full_disk_tore_is_ended_and_counted(void **state)
{
    const int file = memfd_create("log", 0);
    struct log_queue *queue;
    MUST(queue = log_queue_create(file, CAPACITY, &error));
    struct rlimit usual;
    getrlimit(RLIMIT_FSIZE, &usual);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){strlen("whole\nto"), usual.rlim_max});
    put(queue, "whole\n", false);
    put(queue, "torn\n", false);
    put(queue, "lost\n", false);
    const bool flushed = log_queue_flush(queue, PATIENCE, PATIENCE);
    setrlimit(RLIMIT_FSIZE, &usual);
    put(queue, "afterwards\n", false);
    assert_true(flushed && log_queue_flush(queue, PATIENCE, PATIENCE));

    char text[256] = "";
    assert_true(pread(file, text, sizeof(text) - 1, 0) > 0);
    assert_memory_equal(text, "whole\nto\n", strlen("whole\nto\n"));
    assert_int_equal(noticed(text), 2);
    assert_contains(text, "\nafterwards\n");
}

static void written_lines_leave_no_copy(void **state)
{
    static const char line[] = "text that must not stay\n";
    const struct pipe_log log = open_log(0);
    fill_pipe(&log);
    for (unsigned i = 0; i < 400; i++)
        put(log.queue, line, false);
    for (unsigned i = 0; i < 400; i++)
        assert_string_equal(next_line(&log), line);
    assert_true(log_queue_flush(log.queue, PATIENCE, PATIENCE));
    /* The ring is in the queue's own block. Its first octets are skipped: the writer uses them. */
    assert_null(memmem((char *)log.queue + 512, CAPACITY - 512, "must not", strlen("must not")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_line_comes_whole_and_in_order_or_is_counted),
        cmocka_unit_test(a_blocked_log_keeps_vital_lines_and_has_one_gap),
        cmocka_unit_test(a_reader_that_has_gone_costs_only_the_lines),
        cmocka_unit_test(a_line_that_a_full_disk_tore_is_ended_and_counted),
        cmocka_unit_test(written_lines_leave_no_copy),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
