/* One talker at a time, who never hears its own voice. */
#include "codecs/amrwb/amrwb.h"
#include "lib/lab/voice.h"
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"
#include "tests/support/command.h"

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

/* As a VoLTE phone does, which has no button. The second radio answers within the pause. */
static void comfort_noise_does_not_keep_the_radios_keyed(void **state)
{
    struct rig *rig = *state;
    const struct frame_list *word = utterance(SIDE_MCPTT, 0);
    struct frame_list said;
    MUST(frame_list_create(&said, FORMAT_AMRWB, 500, &error));
    for (size_t n = 0; n < said.count; n++)
        said.frames[n] = n < word->count ? word->frames[n]
                         : n % 8         ? (struct coded_frame){.type = AMRWB_NO_DATA}
                                         : (struct coded_frame){.type = AMRWB_SID, .size = 5};
    const nanos answers[] = {6 * SECOND, UTTERANCE_FRAMES * P25_FRAME_TIME + 800 * MILLISECOND};
    for (size_t i = 0; i < ARRAY_SIZE(answers); i++) {
        const struct lab_group *group = rig_group(rig);
        rig_talk(rig, SIDE_MCPTT, group, NULL, &said);
        rig_cue(rig, rig_actor(rig, SIDE_LMR, group, NULL), utterance(SIDE_LMR, 1), answers[i]);
    }
    rig_replay(rig);
    assert_int_equal(rig_drops(rig), 0);
    for (size_t i = 0; i < ARRAY_SIZE(answers); i++) {
        assert_in_range(rig_hear_spurt(rig, SIDE_LMR, &rig->groups[i])->speech.count, word->count,
                        word->count + 115);
        assert_intelligible(&rig_hear_spurt(rig, SIDE_MCPTT, &rig->groups[i])->speech,
                            utterance(SIDE_LMR, 1), 0.85);
    }
    frame_list_free(&said);
}

static void nor_does_a_minute_of_it_from_the_field(void **state)
{
    const char *folder = reference_path("vectors/faults/field");
    const char *printed =
        run_command("cd %s && install -m 600 %s/keys.ini %s/one-word-then-sid.* . && "
                    "crossband replay -c one-word-then-sid.ini one-word-then-sid.pcap out.pcap",
                    lab_gateway_file(&((struct rig *)*state)->gateway, "").text, folder, folder);
    json_t *counters = json_loads(printed, 0, NULL);
    assert_int_equal(json_integer_value(json_object_get(counters, "spurts")), 2);
    assert_true(json_equal(json_object_get(counters, "packets_used"),
                           json_object_get(counters, "packets_in")));
    assert_in_range(json_integer_value(json_object_get(counters, "frames_out")), 100, 250);
    json_decref(counters);
}

static void a_stuck_microphone_of_any_kind_makes_way_at_the_talk_limit(void **state)
{
    struct rig *rig = *state;
    enum { STUCK = LMR_KIND_COUNT + 1 }; /* the last is a phone */
    struct frame_list said[STUCK];
    struct clip clip = speech_load(0, CODEC_RATE);
    clip.count = MIN(clip.count, 5UL * CODEC_RATE);
    for (unsigned i = 0; i < STUCK; i++) {
        const enum side from = i < LMR_KIND_COUNT ? SIDE_LMR : SIDE_MCPTT;
        struct lab_group *group = rig_group_of(rig, i % LMR_KIND_COUNT);
        group->settings = "talk_limit = 2500ms";
        struct actor *stuck = rig_actor(rig, from, group, NULL);
        MUST(voice_encode(&said[i], &clip,
                          &(struct voice_coding){.format = stuck->station->type->format}, &error));
        rig_cue(rig, stuck, &said[i], 0);
        rig_cue(rig, rig_actor(rig, !from, group, NULL), utterance(!from, 1), 2700 * MILLISECOND);
    }
    rig_replay(rig);
    for (unsigned i = 0; i < STUCK; i++) {
        const enum side from = i < LMR_KIND_COUNT ? SIDE_LMR : SIDE_MCPTT;
        assert_in_range(rig_hear_spurt(rig, !from, &rig->groups[i])->speech.count, 120, 135);
        assert_intelligible(&rig_hear_spurt(rig, from, &rig->groups[i])->speech,
                            utterance(!from, 1), 0.75);
        frame_list_free(&said[i]);
    }
    assert_int_equal(rig_counter(rig, SPURTS_TOO_LONG), STUCK);
    assert_int_not_equal(issi_packets_to(&rig->output, &rig->groups[0].call.lmr.remote, ISSI_MUTE),
                         0);
    clip_free(&clip);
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
        rig_test(comfort_noise_does_not_keep_the_radios_keyed),
        rig_test(nor_does_a_minute_of_it_from_the_field),
        rig_test(a_stuck_microphone_of_any_kind_makes_way_at_the_talk_limit),
        rig_test(the_radio_links_echo_is_not_carried),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
