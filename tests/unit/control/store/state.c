/* Stored state: what it keeps, what it refuses, and what a crash leaves. */
#include "lib/control/store/state.h"

#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "tests/support/command.h"
#include "tests/unit/control/files.h"

#define SECRET "open sesame, 0123456789"
#define ADD_SECRET "REPLACE INTO kms_authorities VALUES (?, ?)"

static char path[PATH_MAX], key_path[PATH_MAX];

static int start_afresh(void **unused)
{
    snprintf(path, sizeof(path), "%s", files_path("state.db"));
    snprintf(key_path, sizeof(key_path), "%s", files_path("state.db.key"));
    unlink(path);
    unlink(key_path);
    return 0;
}

static struct state *must_open(void)
{
    struct state *state;
    MUST(state = state_open(path, key_path, &error));
    return state;
}

static void assert_refused(const char *cause)
{
    struct error error;
    assert_null(state_open(path, key_path, &error));
    assert_contains(error.text, cause);
}

static void check_secret(void *visits, const struct state_row *row)
{
    char secret[sizeof(SECRET)];
    assert_string_equal(state_text(row, 0), "'); DROP TABLE keyset; --");
    assert_int_equal(state_secret(row, 1, "another row", secret, sizeof(secret)), -1);
    assert_int_equal(state_secret(row, 1, "label", secret, sizeof(secret) - 1), -1);
    assert_int_equal(state_secret(row, 1, "label", secret, sizeof(secret)), sizeof(secret));
    assert_string_equal(secret, SECRET);
    ++*(int *)visits;
}

static void a_secret_is_sealed_and_tied_to_its_row(void **unused)
{
    struct state *state = must_open();
    state_write(state, ADD_SECRET, STATE_TEXT("'); DROP TABLE keyset; --"),
                STATE_SECRET(SECRET, sizeof(SECRET), "label"));
    state_close(state);
    assert_string_equal(run_command("grep -c sesame %s || true", path), "0\n");
    state = must_open();
    int visits = 0;
    MUST(state_read(state, "SELECT * FROM kms_authorities", check_secret, &visits, &error));
    assert_int_equal(visits, 1);
    state_close(state);
}

static void it_refuses_what_it_would_damage(void **unused)
{
    struct state *state = must_open();
    assert_refused("another process is using it");
    state_close(state);
    assert_int_equal(chmod(key_path, 0644), 0);
    assert_refused("state.db.key");
    run_command("chmod 600 %s && mv %s %s.kept", key_path, key_path, key_path);
    assert_refused("is missing");
    files_write("state.db.key", HEX_16 HEX_16);
    assert_refused("is not its key");
    run_command("mv %s.kept %s", key_path, key_path);
    state_close(must_open());
    run_command("sqlite3 %s \"INSERT INTO migrations VALUES ('teleport-1')\"", path);
    assert_refused("a later version");
}

static void an_older_database_gains_the_tables_that_it_lacks(void **unused)
{
    state_close(must_open());
    run_command("sqlite3 %s \"DROP TABLE keyset; DELETE FROM migrations WHERE name = 'keyset-1'\"",
                path);
    state_close(must_open());
    assert_string_equal(run_command("sqlite3 %s 'SELECT count(*) FROM keyset'", path), "0\n");
}

static void a_lost_database_is_refused_until_the_operator_says_so(void **unused)
{
    static const char *const losses[][2] = {
        {"rm $db", "it is missing, but its key"},
        {": > $db", "it is empty, but its key"},
        {"rm $db; (umask 077; sqlite3 $db VACUUM)", "it is emptied, but its key"},
        {"sqlite3 $db 'DELETE FROM key_check; DELETE FROM migrations'", "it is emptied"},
        {"sqlite3 $db 'DROP TABLE key_check'", "it is emptied"},
        {"sqlite3 $db 'DROP TABLE gmk_revocations'", "its table gmk_revocations is gone"},
        {"truncate -s 8192 $db", "malformed"},
    };
    for (size_t i = 0; i < ARRAY_SIZE(losses); i++) {
        start_afresh(NULL);
        state_close(must_open());
        char *before = strdup(
            run_command("db=%s; %s; cksum $db* %s 2>&1 || true", path, losses[i][0], key_path));
        assert_refused(losses[i][1]);
        assert_string_equal(run_command("cksum %s* %s 2>&1 || true", path, key_path), before);
        free(before);
        run_command("rm -f %s; touch %s.first-start", path, path);
        state_close(must_open());
        unlink(path);
        assert_refused("it is missing"); /* the consent was for one start */
    }
}

static void a_first_start_may_have_a_key_that_was_provided(void **unused)
{
    snprintf(key_path, sizeof(key_path), "%s", files_path("provided.key"));
    state_close(must_open());
    char *key = strdup(run_command("cksum %s", key_path));
    unlink(path);
    state_close(must_open());
    assert_string_equal(run_command("cksum %s", key_path), key);
    free(key);
    run_command(": > %s", path);
    assert_refused("it is empty, but its key");
    unlink(key_path);
}

static void a_write_that_fails_is_not_called_stored_and_is_kept(void **unused)
{
    struct state *state = must_open();
    struct error error;
    state_write(state, "INSERT INTO keyset VALUES (?, 0)", STATE_INTEGER(1));
    const uint64_t stored = state_mark(state);
    assert_true(state_flush(state, &error));
    run_command("sqlite3 %s 'ALTER TABLE keyset RENAME TO away'", path);
    state_write(state, "INSERT INTO keyset VALUES (?, 0)", STATE_INTEGER(2));
    assert_false(state_flush(state, &error));
    assert_int_equal(state_outcome(state, stored, &error), STATE_STORED);
    assert_int_equal(state_outcome(state, state_mark(state), &error), STATE_FAILED);
    assert_contains(error.text, "no such table");

    while (state_has_room(state, 1, &error))
        state_write_values(state, "SELECT 1", NULL, 0);
    state_begin(state);
    state_write(state, "INSERT INTO keyset VALUES (?, 0)", STATE_INTEGER(4));
    state_end(state);
    run_command("sqlite3 -cmd '.timeout 60000' %s 'ALTER TABLE away RENAME TO keyset'", path);
    state_close(state);
    assert_string_equal(run_command("sqlite3 %s 'SELECT sum(configured) FROM keyset'", path),
                        "7\n");
}

static void write_pairs_for_ever(void)
{
    struct error error;
    struct state *state = state_open(path, key_path, &error);
    for (int i = 1; state && state_flush(state, &error); i++) {
        state_begin(state);
        for (int sign = -1; sign <= 1; sign += 2)
            state_write(state, "INSERT INTO keyset VALUES (?, 0)", STATE_INTEGER(sign * i));
        state_end(state);
    }
    _exit(1);
}

static void check_pairs(void *rows, const struct state_row *row)
{
    assert_int_equal(state_integer(row, 0), 0);
    *(int64_t *)rows += state_integer(row, 1);
}

/* Half of the rounds begin with no files, so that their making is cut short too. */
static void a_kill_at_any_moment_leaves_state_that_opens(void **unused)
{
    uint64_t seed = 1;
    int64_t rows = 0;
    for (int round = 0; round < 40 || !rows; round++) {
        if (round % 2)
            start_afresh(NULL);
        const pid_t writer = fork();
        if (!writer)
            write_pairs_for_ever();
        clock_sleep(seeded_random(&seed) % (1 + round * MILLISECOND));
        kill(writer, SIGKILL);
        int status;
        waitpid(writer, &status, 0);
        assert_true(WIFSIGNALED(status));
        struct state *state = must_open();
        MUST(state_read(state, "SELECT sum(configured), count(*) FROM keyset", check_pairs, &rows,
                        &error));
        state_close(state);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup(a_secret_is_sealed_and_tied_to_its_row, start_afresh),
        cmocka_unit_test_setup(it_refuses_what_it_would_damage, start_afresh),
        cmocka_unit_test_setup(an_older_database_gains_the_tables_that_it_lacks, start_afresh),
        cmocka_unit_test(a_lost_database_is_refused_until_the_operator_says_so),
        cmocka_unit_test_setup(a_first_start_may_have_a_key_that_was_provided, start_afresh),
        cmocka_unit_test_setup(a_write_that_fails_is_not_called_stored_and_is_kept, start_afresh),
        cmocka_unit_test_setup(a_kill_at_any_moment_leaves_state_that_opens, start_afresh),
    };
    return cmocka_run_group_tests(tests, files_set_up, files_tear_down);
}
