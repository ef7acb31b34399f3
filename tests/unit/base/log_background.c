/* A process that logs in the background, from its first line to its end. */
#include "base/log_background.h"

#include <libxml/parser.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/log.h"
#include "base/secret.h"
#include "tests/support/testing.h"

enum { HUNG_SECONDS = 60, LINES = 5000 };

static char output[1 << 20];

/* Runs `body` in a child whose standard output and error are one pipe. Returns its wait status. */
static int run_child(void (*body)(void), bool is_read)
{
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    fflush(NULL);
    const pid_t child = fork();
    if (!child) {
        alarm(HUNG_SECONDS);
        secret_protect_process();
        dup2(ends[1], STDOUT_FILENO);
        dup2(ends[1], STDERR_FILENO);
        if (!log_background_start(&(struct error){""}))
            _exit(EXIT_USAGE);
        body();
        exit(EXIT_DONE);
    }
    close(ends[1]);
    size_t size = 0;
    for (ssize_t got;
         is_read && (got = read(ends[0], output + size, sizeof(output) - 1 - size)) > 0;)
        size += got;
    output[size] = '\0';
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    close(ends[0]);
    return status;
}

static void print_as_libraries_do(void)
{
    xmlFreeDoc(xmlReadMemory("<open>", 6, "broken.xml", NULL, 0));
    fputs("in ", stderr);
    printf("on standard output\n");
    fprintf(stderr, "pieces\033[2J\n%02000d\n", 7);
    fputs("with no end", stderr);
}

static void what_libraries_print_becomes_log_lines(void **state)
{
    assert_int_equal(run_child(print_as_libraries_do, true), 0);
    assert_contains(output, ": library: broken.xml:1: parser error");
    assert_contains(output, ": library: on standard output\n");
    assert_contains(output, ": library: in pieces\\x1b[2J\n");
    assert_contains(output, "0007\n");
    assert_contains(output, ": library: with no end\n");
}

static void flood(void)
{
    for (unsigned i = 0; i < LINES; i++) {
        print_as_libraries_do();
        log_error("line %u", i);
    }
    if (!log_dropped())
        exit(EXIT_FAILED);
}

static void an_unread_log_stops_neither_the_process_nor_its_exit(void **state)
{
    assert_int_equal(run_child(flood, false), 0);
}

static void say_much(void)
{
    for (unsigned i = 1; i <= LINES; i++)
        log_info("line %u of more than a pipe holds", i);
}

static void say_much_and_abort(void)
{
    say_much();
    abort();
}

static void the_last_lines_outlast_an_exit_and_a_crash(void **state)
{
    assert_int_equal(run_child(say_much, true), 0);
    assert_contains(output, ": line 5000 of");
    int status = run_child(say_much_and_abort, true);
    assert_int_equal(WTERMSIG(status), SIGABRT);
    assert_contains(output, ": line 5000 of");
    status = run_child(say_much_and_abort, false);
    assert_int_equal(WTERMSIG(status), SIGABRT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(what_libraries_print_becomes_log_lines),
        cmocka_unit_test(an_unread_log_stops_neither_the_process_nor_its_exit),
        cmocka_unit_test(the_last_lines_outlast_an_exit_and_a_crash),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
