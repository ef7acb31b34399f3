/* One talker at a time, who never hears its own voice. */
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"

/* The rival begins and ends within the first talker's spurt. A second group has no rival. */
static void talk_over(struct rig *rig, enum side first)
{
    const struct lab_group *group = rig_group(rig), *undisturbed = rig_group(rig);
    struct frame_list rival = *utterance(!first, 1);
    rival.count = UTTERANCE_FRAMES / 3;
    rig_talk(rig, first, group, NULL, utterance(first, 0));
    rig_talk(rig, first, undisturbed, NULL, utterance(first, 0));
    rig_cue(rig, rig_actor(rig, !first, group, NULL), &rival, 500 * MILLISECOND);
    rig_replay(rig);

    assert_same_speech(rig_hear_spurt(rig, !first, group),
                       rig_hear_spurt(rig, !first, undisturbed));
    assert_int_equal(rig_hear(rig, first, group)->heard.count, 0);
    assert_int_equal(rig_counter(rig, SPURTS_REFUSED_BUSY), 1);
    assert_true(rig_counter(rig, DROP_BUSY) >= rival.count);
}

static void a_radio_cannot_talk_over_a_phone(void **state)
{
    struct rig *rig = *state;
    talk_over(rig, SIDE_MCPTT);
    const struct endpoint *radio = &rig->groups[0].call.lmr.remote;
    assert_int_not_equal(issi_packets_to(&rig->output, radio, ISSI_DENY), 0);
    assert_int_equal(issi_packets_to(&rig->output, radio, ISSI_GRANT), 0);
}

static void a_phone_cannot_talk_over_a_radio(void **state)
{
    talk_over(*state, SIDE_LMR);
}

static void an_emergency_radio_preempts_a_phone(void **state)
{
    struct rig *rig = *state;
    const struct lab_group *group = rig_group(rig);
    rig_talk(rig, SIDE_MCPTT, group, NULL, utterance(SIDE_MCPTT, 0));
    rig_cue(rig, rig_actor(rig, SIDE_LMR, group, &(struct station_config){.emergency = true}),
            utterance(SIDE_LMR, 1), SECOND / 2);
    rig_replay(rig);
    assert_int_equal(rig_counter(rig, SPURTS_PREEMPTED), 1);
    assert_in_range(rig_hear_spurt(rig, SIDE_LMR, group)->speech.count, 20, 30);
    assert_intelligible(&rig_hear_spurt(rig, SIDE_MCPTT, group)->speech, utterance(SIDE_LMR, 1),
                        0.85);
}

/* Each spurt starts afresh, so it is heard as the first was. */
static void a_conversation_takes_turns(void **state)
{
    struct rig *rig = *state;
    enum { ROUNDS = 3 };
    const struct lab_group *group = rig_group(rig);
    struct actor *talkers[] = {rig_actor(rig, SIDE_MCPTT, group, NULL),
                               rig_actor(rig, SIDE_LMR, group, NULL)};
    const nanos turn_time = UTTERANCE_FRAMES * P25_FRAME_TIME + 400 * MILLISECOND;
    for (unsigned turn = 0; turn < SIDE_COUNT * ROUNDS; turn++) {
        const enum side from = turn % SIDE_COUNT;
        rig_cue(rig, talkers[from], utterance(from, from), turn * turn_time);
    }
    rig_replay(rig);
    assert_int_equal(rig_drops(rig), 0);

    for (enum side from = 0; from < SIDE_COUNT; from++) {
        const struct recording *heard = &rig_hear(rig, !from, group)->heard;
        assert_int_equal(heard->count, ROUNDS);
        assert_intelligible(&heard->spurts[0].speech, utterance(from, from), 0.8);
        for (unsigned round = 1; round < ROUNDS; round++)
            assert_same_speech(&heard->spurts[round], &heard->spurts[0]);
    }
    assert_int_equal(rig_hear(rig, SIDE_LMR, group)->station->figures.ends_heard, ROUNDS);
}

static void a_short_burst_loses_neither_end(void **state)
{
    struct rig *rig = *state;
    struct frame_list bursts[SIDE_COUNT];
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        bursts[from] = *utterance(from, 0);
        bursts[from].count = 3;
        rig_talk(rig, from, rig_group(rig), NULL, &bursts[from]);
    }
    rig_replay(rig);
    assert_int_equal(rig_counter(rig, FRAMES_IN), 6);
    for (enum side from = 0; from < SIDE_COUNT; from++) /* and the codecs' look-ahead drains */
        assert_true(rig_hear_spurt(rig, !from, &rig->groups[from])->speech.count > 3);
}

/* Each run draws new SSRCs, so the echo on the MCPTT side is in live.c. */
static void the_radio_links_echo_is_not_carried(void **state)
{
    struct rig *rig = *state;
    const struct lab_group *group = rig_group(rig);
    const struct lmr_config *lmr = &group->call.lmr;
    rig_talk(rig, SIDE_MCPTT, group, NULL, utterance(SIDE_MCPTT, 0));
    rig_replay(rig);
    const struct heard_spurt *clean = rig_hear_spurt(rig, SIDE_LMR, group);

    const struct frame_path back = {.source = lmr->remote, .destination = lmr->local};
    for (struct walk at = walk_to(&rig->output, &lmr->remote); walk_next(&at);)
        capture_add_udp(rig_input(rig), at.time + 300 * MILLISECOND, &back, at.frame.payload,
                        at.frame.size);
    rig_replay(rig);
    assert_int_equal(packets_to(&rig->output, &group->call.mcptt.remote), 0);
    assert_same_speech(rig_hear_spurt(rig, SIDE_LMR, group), clean);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(a_radio_cannot_talk_over_a_phone),
        rig_test(a_phone_cannot_talk_over_a_radio),
        rig_test(an_emergency_radio_preempts_a_phone),
        rig_test(a_conversation_takes_turns),
        rig_test(a_short_burst_loses_neither_end),
        rig_test(the_radio_links_echo_is_not_carried),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
