/* Loss, jitter, reordering and repeats on the way in. */
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"

enum { SEEDS = 4 };

/* The rig's first call is left alone, and SEEDS more have the impairment. Returns the losses. */
static unsigned replay_impaired(struct rig *rig, enum side from, struct bad_network impairment)
{
    for (unsigned i = 0; i <= SEEDS; i++)
        rig_talk(rig, from, rig_group(rig), NULL, utterance(from, 1));
    unsigned lost = 0;
    for (impairment.seed = 1; impairment.seed <= SEEDS; impairment.seed++)
        lost += impair(rig_input(rig), &rig->scenario.actors[impairment.seed].station->gateway,
                       impairment);
    rig_replay(rig);
    return lost;
}

static void assert_unharmed(struct rig *rig, enum side from)
{
    const struct heard_spurt *clean = rig_hear_spurt(rig, !from, &rig->groups[0]);
    for (unsigned i = 1; i <= SEEDS; i++)
        assert_same_frames(&rig_hear_spurt(rig, !from, &rig->groups[i])->speech, &clean->speech,
                           UTTERANCE_FRAMES);
}

static void reorder_within_the_wait(struct rig *rig, enum side from)
{
    replay_impaired(rig, from, (struct bad_network){.jitter = 55 * MILLISECOND});
    assert_int_equal(rig_drops(rig), 0);
    assert_unharmed(rig, from);
}

static void repeat(struct rig *rig, enum side from, enum counter reason)
{
    replay_impaired(rig, from,
                    (struct bad_network){.repeat_percent = 20, .jitter = 30 * MILLISECOND});
    assert_true(rig_counter(rig, reason) > SEEDS * UTTERANCE_FRAMES / 10);
    assert_int_equal(rig_drops(rig), rig_counter(rig, reason));
    assert_unharmed(rig, from);
}

/* Each lost frame is concealed in its own place, so what follows stays in time and in cipher sync.
 */
static void lose(struct rig *rig, enum side from)
{
    const unsigned lost = replay_impaired(
        rig, from, (struct bad_network){.loss_percent = 5, .jitter = 30 * MILLISECOND});
    assert_true(lost >= SEEDS);
    assert_int_equal(rig_drops(rig), 0);
    assert_true(rig_counter(rig, FRAMES_CONCEALED) >= lost);
    assert_int_equal(rig_counter(rig, FRAMES_IN), (1 + SEEDS) * UTTERANCE_FRAMES - lost);
    for (unsigned i = 1; i <= SEEDS; i++)
        assert_intelligible(&rig_hear_spurt(rig, !from, &rig->groups[i])->speech,
                            utterance(from, 1), 0.75);
}

static void jitter_past_the_wait(struct rig *rig, enum side from)
{
    replay_impaired(rig, from, (struct bad_network){.jitter = 130 * MILLISECOND});
    assert_int_not_equal(rig_counter(rig, DROP_LATE), 0);
    assert_int_equal(rig_drops(rig),
                     rig_counter(rig, DROP_LATE) + rig_counter(rig, DROP_LMR_SPURT_ENDED));
    for (unsigned i = 1; i <= SEEDS; i++)
        assert_intelligible(&rig_hear_spurt(rig, !from, &rig->groups[i])->speech,
                            utterance(from, 1), 0.7);
}

static void reordering_down_changes_nothing(void **state)
{
    reorder_within_the_wait(*state, SIDE_MCPTT);
}

static void reordering_up_changes_nothing(void **state)
{
    reorder_within_the_wait(*state, SIDE_LMR);
}

static void repeats_down_change_nothing(void **state)
{
    repeat(*state, SIDE_MCPTT, DROP_SRTP_REPLAYED);
}

static void repeats_up_change_nothing(void **state)
{
    repeat(*state, SIDE_LMR, DROP_DUPLICATE);
}

static void loss_down_is_concealed(void **state)
{
    lose(*state, SIDE_MCPTT);
}

static void loss_up_is_concealed(void **state)
{
    lose(*state, SIDE_LMR);
}

static void late_packets_down_are_dropped(void **state)
{
    jitter_past_the_wait(*state, SIDE_MCPTT);
}

static void late_packets_up_are_dropped(void **state)
{
    jitter_past_the_wait(*state, SIDE_LMR);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(reordering_down_changes_nothing), rig_test(reordering_up_changes_nothing),
        rig_test(repeats_down_change_nothing),     rig_test(repeats_up_change_nothing),
        rig_test(loss_down_is_concealed),          rig_test(loss_up_is_concealed),
        rig_test(late_packets_down_are_dropped),   rig_test(late_packets_up_are_dropped),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
