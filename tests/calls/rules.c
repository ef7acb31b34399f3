/* What must always hold, as far as a replay can show it. secrets.c has the rule on keys, live.c
 * restarts the daemon, and every replay checks that each dropped packet has a named counter. */
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"

static bool output_holds(const struct rig *rig, const struct endpoint *destination,
                         const uint8_t *octets, size_t size)
{
    for (struct walk at = walk_to(&rig->output, destination); walk_next(&at);)
        if (memmem(at.frame.payload, at.frame.size, octets, size))
            return true;
    return false;
}

static struct lab_group *add_clear_group(struct rig *rig)
{
    struct lab_group *group = rig_group(rig);
    group->call.mcptt.clear = true;
    *group->call.lmr.key = '\0';
    return group;
}

/* A clear group with the same speech gives the frames to look for, the silence that fills out the
 * spurt among them, and shows that the search would find them. */
static void an_encrypted_group_emits_no_clear_voice(void **state)
{
    struct rig *rig = *state;
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        struct lab_group *groups[] = {add_clear_group(rig), rig_group(rig), rig_group(rig)};
        groups[2]->p25.algorithm = P25_DES;
        for (size_t i = 0; i < ARRAY_SIZE(groups); i++) {
            groups[i]->call.mcptt.octet_aligned = true;
            rig_talk(rig, from, groups[i], NULL, utterance(from, 0));
        }
    }
    rig_replay(rig);
    const struct frame_list *clear = NULL;
    for (size_t i = 0; i < rig->setup.group_count; i++) {
        const struct call_config *call = &rig->groups[i].call;
        const bool down = i < rig->setup.group_count / SIDE_COUNT;
        const struct heard_spurt *heard =
            rig_hear_spurt(rig, down ? SIDE_LMR : SIDE_MCPTT, &rig->groups[i]);
        if (!clear || call->mcptt.clear)
            clear = &heard->speech;
        for (size_t n = 0; n < clear->count; n++)
            assert_int_equal(output_holds(rig, down ? &call->lmr.remote : &call->mcptt.remote,
                                          clear->frames[n].bits, IMBE_FRAME_SIZE),
                             call->mcptt.clear);
        assert_same_frames(&heard->speech, clear, clear->count);
    }
}

static void with_no_gmk_a_group_is_silent(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = rig_group(rig);
    group->gmk_withheld = true;
    rig_talk(rig, SIDE_LMR, group, NULL, utterance(SIDE_LMR, 0));
    rig_replay(rig);
    assert_int_equal(packets_to(&rig->output, &group->call.mcptt.remote), 0);
    assert_int_equal(rig_counter(rig, SPURTS_REFUSED_NO_KEY), 1);
    assert_true(rig_counter(rig, DROP_NO_SEND_KEY) >= UTTERANCE_FRAMES);
    assert_int_not_equal(issi_packets_to(&rig->output, &group->call.lmr.remote, ISSI_DENY), 0);
}

static void ciphertext_reaches_no_decoder(void **state)
{
    struct rig *rig = *state;
    struct frame_list too_short_for_sync = *utterance(SIDE_LMR, 0);
    too_short_for_sync.count = P25_SYNC_FIRST;
    for (unsigned late_entry = 0; late_entry <= 1; late_entry++) {
        const struct station_config config = {.late_entry = late_entry};
        struct lab_group other_id = *rig_group(rig), other_algorithm = *rig_group(rig),
                         on_clear_group = *rig_group(rig);
        other_id.p25.id = 0x7777;
        other_algorithm.p25.algorithm = P25_DES;
        *rig->groups[rig->setup.group_count - 1].call.lmr.key = '\0';
        rig_talk(rig, SIDE_LMR, &other_id, &config, utterance(SIDE_LMR, 0));
        rig_talk(rig, SIDE_LMR, &other_algorithm, &config, utterance(SIDE_LMR, 0));
        rig_talk(rig, SIDE_LMR, &on_clear_group, &config, utterance(SIDE_LMR, 0));
    }
    rig_talk(rig, SIDE_LMR, rig_group(rig), &(struct station_config){.late_entry = 1},
             &too_short_for_sync);
    struct lab_group *clear = add_clear_group(rig), encrypting = *clear;
    encrypting.call.mcptt.clear = false;
    rig_talk(rig, SIDE_MCPTT, &encrypting, NULL, utterance(SIDE_MCPTT, 0));
    rig_replay(rig);

    assert_int_equal(rig_counter(rig, FRAMES_IN), 0);
    assert_int_equal(rig_counter(rig, FRAMES_OUT), 0);
    assert_int_equal(rig_counter(rig, DROP_LMR_NO_KEY) + rig_counter(rig, LMR_FRAMES_UNSYNCED),
                     6 * UTTERANCE_FRAMES - 3 + too_short_for_sync.count - 1);
    assert_int_equal(rig_drops(rig) - rig_counter(rig, DROP_LMR_NO_KEY), UTTERANCE_FRAMES);
}

/* The forger knows all but the key. It starts first, and runs ahead in the talker's own stream. */
static void a_packet_changes_nothing_until_its_tag_verifies(void **state)
{
    struct rig *rig = *state;
    const struct lab_group *group = rig_group(rig), *undisturbed = rig_group(rig);
    const struct station_config talker = {.ssrc = 0x1234, .index = 100};
    struct lab_group forged = *group;
    forged.gmk.rand[0] ^= 1;
    static const uint64_t indexes[] = {100, 140, 30000, 0x50000};
    for (size_t i = 0; i < ARRAY_SIZE(indexes); i++)
        rig_talk(rig, SIDE_MCPTT, &forged,
                 &(struct station_config){.ssrc = talker.ssrc, .index = indexes[i]},
                 utterance(SIDE_MCPTT, 1));
    rig_replay(rig);
    assert_int_equal(rig_counter(rig, SPURTS), 0);
    assert_int_equal(rig_counter(rig, DROP_SRTP_AUTH), ARRAY_SIZE(indexes) * UTTERANCE_FRAMES);

    rig_cue(rig, rig_actor(rig, SIDE_MCPTT, group, &talker), utterance(SIDE_MCPTT, 0), SECOND / 4);
    rig_talk(rig, SIDE_MCPTT, undisturbed, &talker, utterance(SIDE_MCPTT, 0));
    rig_replay(rig);
    assert_same_speech(rig_hear_spurt(rig, SIDE_LMR, group),
                       rig_hear_spurt(rig, SIDE_LMR, undisturbed));
}

static void a_gmk_serves_only_its_own_groups(void **state)
{
    struct rig *rig = *state;
    const struct lab_group *owner = rig_group(rig);
    struct lab_group intruder = *rig_group(rig);
    intruder.gmk = owner->gmk;
    rig_talk(rig, SIDE_MCPTT, owner, NULL, utterance(SIDE_MCPTT, 0));
    rig_talk(rig, SIDE_MCPTT, &intruder, NULL, utterance(SIDE_MCPTT, 0));
    rig_replay(rig);
    assert_int_equal(rig_counter(rig, DROP_SRTP_UNKNOWN_KEY), UTTERANCE_FRAMES);
    rig_hear_spurt(rig, SIDE_LMR, owner);
    assert_int_equal(rig_hear(rig, SIDE_LMR, &rig->groups[1])->heard.count, 0);
}

/* Groups with the same keys and the same talkers, several spurts each, and all of it twice on the
 * same clock, as after a restart or on a standby. */
static void no_nonce_is_used_twice(void **state)
{
    struct rig *rig = *state;
    enum { GROUPS = 4, SPURTS_EACH = 3, RUNS = 2 };
    for (unsigned i = 0; i < GROUPS; i++) {
        struct lab_group *group = rig_group(rig);
        group->gmk = rig->groups[0].gmk;
        group->p25 = rig->groups[0].p25;
        struct actor *talker = rig_actor(rig, i % SIDE_COUNT, group, NULL);
        for (unsigned spurt = 0; spurt < SPURTS_EACH; spurt++)
            rig_cue(rig, talker, utterance(i % SIDE_COUNT, 0), spurt * 5 * SECOND);
    }
    struct capture outputs = {0};
    for (unsigned run = 0; run < RUNS; run++) {
        rig_replay(rig);
        for (size_t i = 0; i < rig->output.count; i++) {
            const struct captured *packet = &rig->output.packets[i];
            capture_add(&outputs, packet->time + run * 100 * SECOND, packet->octets, packet->size);
        }
    }
    const size_t frames = RUNS * SPURTS_EACH * GROUPS / SIDE_COUNT * UTTERANCE_FRAMES;
    assert_true(assert_srtp_indexes_differ(&outputs, &rig->addresses.phone) >= frames);
    assert_true(assert_p25_mis_differ(&outputs, &rig->addresses.radio) >= frames / P25_SUPERFRAME);
    capture_free(&outputs);
}

/* More calls than a batch holds, which come and go, so that each call changes lane. */
static void carry_alone_and_among_others(struct rig *rig, const char *engine)
{
    rig->setup.node_settings = engine;
    const struct heard_spurt *alone[SIDE_COUNT];
    for (enum side from = 0; from < SIDE_COUNT; from++)
        rig_cue(rig, rig_actor(rig, from, rig_group(rig), NULL), utterance(from, 0), SECOND);
    rig_replay(rig);
    for (enum side from = 0; from < SIDE_COUNT; from++)
        alone[from] = rig_hear_spurt(rig, !from, &rig->groups[from]);

    for (unsigned i = SIDE_COUNT; i < RIG_MAX_GROUPS; i++) {
        const enum side from = i % SIDE_COUNT;
        rig_cue(rig, rig_actor(rig, from, rig_group(rig), NULL), utterance(from, i / 2 % 6),
                i / 2 * 4 * P25_FRAME_TIME);
    }
    rig_replay(rig);
    for (unsigned i = 0; i < RIG_MAX_GROUPS; i++)
        if (i / 2 % 6 == 0)
            assert_same_speech(rig_hear_spurt(rig, !(i % SIDE_COUNT), &rig->groups[i]),
                               alone[i % SIDE_COUNT]);
}

static void a_call_does_not_depend_on_its_neighbours(void **state)
{
    carry_alone_and_among_others(*state, "engine = vector");
}

static void nor_does_it_on_the_reference_engine(void **state)
{
    carry_alone_and_among_others(*state, "engine = reference");
}

/* A peer's old stream lands on another group's port, from its start or from its middle. */
static void speech_reaches_only_its_own_group(void **state)
{
    struct rig *rig = *state;
    for (unsigned i = 0; i < 4; i++) {
        const enum lmr_kind kind = i % 2 ? LMR_P25_DFSI : LMR_P25_ISSI;
        struct lab_group *fire = rig_group_of(rig, kind);
        struct lab_group misled = *rig_group_of(rig, kind);
        misled.call.lmr.local = fire->call.lmr.local;
        misled.call.lmr.remote = fire->call.lmr.remote;
        rig_talk(rig, SIDE_LMR, &misled, &(struct station_config){.late_entry = i / 2 * 20},
                 utterance(SIDE_LMR, i));
    }
    rig_replay(rig);
    assert_int_equal(rig_counter(rig, FRAMES_OUT), 0);
    assert_true(rig_counter(rig, DROP_LMR_OTHER_GROUP) > 2 * UTTERANCE_FRAMES);
    assert_true(rig_counter(rig, DROP_LMR_OTHER_KEY) > UTTERANCE_FRAMES / 2);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(an_encrypted_group_emits_no_clear_voice),
        rig_test(with_no_gmk_a_group_is_silent),
        rig_test(ciphertext_reaches_no_decoder),
        rig_test(a_packet_changes_nothing_until_its_tag_verifies),
        rig_test(a_gmk_serves_only_its_own_groups),
        rig_test(no_nonce_is_used_twice),
        rig_test(a_call_does_not_depend_on_its_neighbours),
        rig_test(nor_does_it_on_the_reference_engine),
        rig_test(speech_reaches_only_its_own_group),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
