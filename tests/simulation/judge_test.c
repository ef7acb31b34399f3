/* The judge must convict a gateway that does wrong, and a seed must replay exactly. */
#include <sys/wait.h>
#include <unistd.h>

#include "base/file.h"
#include "base/memory.h"
#include "tests/simulation/judge.h"
#include "tests/simulation/simulation.h"
#include "tests/support/testing.h"

enum { SEED = 2, TURNS = 4, CAPTURE_LIMIT = 1 << 26 };

/* The first turns of each group, to be quick. */
static struct judgement judge_seed(const struct simulation_options *options)
{
    struct plan *plan = memory_zeroed(sizeof(*plan));
    struct history *histories = memory_zeroed(PLAN_MAX_GROUPS * sizeof(*histories));
    simulation_seed(SEED);
    plan_draw(plan, SEED);
    for (unsigned i = 0; i < plan->group_count; i++)
        plan->groups[i].turn_count = MIN(plan->groups[i].turn_count, TURNS);
    struct error error;
    if (!simulation_run(plan, options, histories, &error))
        fail_msg("%s", error.text);
    struct judgement judgement = {0};
    for (unsigned i = 0; i < plan->group_count; i++) {
        judge_group(&plan->groups[i], &histories[i], NULL, &judgement);
        history_free(&histories[i]);
    }
    free(histories);
    free(plan);
    return judgement;
}

static unsigned convictions(enum sabotage sabotage, enum offence offence)
{
    return judge_seed(&(struct simulation_options){.sabotage = sabotage}).offences[offence];
}

static uint8_t *capture_in_child(const char *path, size_t *size)
{
    const pid_t child = fork();
    if (child == 0) {
        judge_seed(&(struct simulation_options){.capture_path = path});
        _exit(0);
    }
    int status;
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_int_equal(status, 0);
    struct error error;
    uint8_t *octets = file_read(path, CAPTURE_LIMIT, size, &error);
    unlink(path);
    assert_non_null(octets);
    return octets;
}

static void a_seed_replays_packet_for_packet(void **state)
{
    char path[] = "/tmp/crossband-XXXXXX";
    close(mkstemp(path));
    size_t sizes[2];
    uint8_t *first = capture_in_child(path, &sizes[0]), *second = capture_in_child(path, &sizes[1]);
    assert_true(sizes[0] > 100000);
    assert_int_equal(sizes[0], sizes[1]);
    assert_true(!memcmp(first, second, sizes[0]));
    free(first);
    free(second);
}

static void an_honest_gateway_is_acquitted(void **state)
{
    const struct judgement judgement = judge_seed(&(struct simulation_options){0});
    assert_int_equal(judgement_offences(&judgement), 0);
    assert_true(judgement.words_owed >= 20);
}

static void lost_speech_is_found(void **state)
{
    assert_true(convictions(SABOTAGE_LOSS, OFFENCE_LOST) > 0);
}

static void late_speech_is_found(void **state)
{
    assert_true(convictions(SABOTAGE_DELAY, OFFENCE_LATE) > 0);
}

static void clear_voice_is_found(void **state)
{
    assert_true(convictions(SABOTAGE_CLEAR, OFFENCE_UNPROTECTED) > 0);
}

static void speech_in_another_group_is_found(void **state)
{
    assert_true(convictions(SABOTAGE_CROSSED, OFFENCE_MISDELIVERED) > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_seed_replays_packet_for_packet),
        cmocka_unit_test(an_honest_gateway_is_acquitted),
        cmocka_unit_test(lost_speech_is_found),
        cmocka_unit_test(late_speech_is_found),
        cmocka_unit_test(clear_voice_is_found),
        cmocka_unit_test(speech_in_another_group_is_found),
    };
    words_prepare();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
