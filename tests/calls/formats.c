/* Ciphers, packings and bundling change the packets and not the speech: each variant must be heard,
 * bit for bit, as a plain call of the same speech is. */
#include "codecs/amrwb/amrwb.h"
#include "lib/lab/phone.h"
#include "lib/lab/voice.h"
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"

/* The rig's first group, which has neither cipher. */
static void add_plain_call(struct rig *rig, enum side from)
{
    struct lab_group *group = rig_group(rig);
    group->call.mcptt.clear = true;
    *group->call.lmr.key = '\0';
    rig_talk(rig, from, group, NULL, utterance(from, 0));
}

static void add_call(struct rig *rig, enum side from, const struct station_config *config)
{
    rig_talk(rig, from, &rig->groups[rig->setup.group_count - 1], config, utterance(from, 0));
}

static void assert_all_heard_alike(struct rig *rig, enum side from)
{
    rig_replay(rig);
    assert_int_equal(rig_drops(rig), 0);
    const struct heard_spurt *plain = rig_hear_spurt(rig, !from, &rig->groups[0]);
    assert_intelligible(&plain->speech, utterance(from, 0), 0.8);
    for (size_t i = 1; i < rig->setup.group_count; i++)
        assert_same_frames(&rig_hear_spurt(rig, !from, &rig->groups[i])->speech, &plain->speech,
                           UTTERANCE_FRAMES);
}

static void carry_every_link_format(struct rig *rig, enum side from)
{
    add_plain_call(rig, from);
    rig_group(rig)->p25.algorithm = P25_AES_256;
    rig_group(rig)->p25.algorithm = P25_DES;
    rig_group(rig)->settings = "lmr_frames = 3";
    rig_group(rig)->call.mcptt.octet_aligned = true;
    rig_group(rig)->call.mcptt.payload_type = 127;
    rig_group(rig)->call.mcptt.roc_trailer = ROC_TRAILER_NONE;
    for (enum roc_trailer trailer = 0; trailer <= ROC_TRAILER_NONE; trailer++) {
        struct lab_group *group = rig_group(rig);
        group->call.mcptt.mki_size = 4;
        group->call.mcptt.roc_trailer = trailer;
        group->settings = "mcptt_talker = sip:phone@mc.example";
    }
    for (size_t i = 1; i < rig->setup.group_count; i++)
        rig_talk(rig, from, &rig->groups[i], NULL, utterance(from, 0));
    assert_all_heard_alike(rig, from);
}

static void every_link_format_down(void **state)
{
    carry_every_link_format(*state, SIDE_MCPTT);
}

static void every_link_format_up(void **state)
{
    carry_every_link_format(*state, SIDE_LMR);
}

static void a_phone_may_bundle_wrap_and_be_joined_late(void **state)
{
    struct rig *rig = *state;
    static const struct station_config habits[] = {
        {.frames_per_packet = 2},
        {.frames_per_packet = 10},
        {.index = 0xffe0},
        {.index = 0x1234ffe0},
    };
    add_plain_call(rig, SIDE_MCPTT);
    for (size_t i = 0; i < ARRAY_SIZE(habits); i++) {
        rig_group(rig)->call.mcptt.octet_aligned = i % 2;
        add_call(rig, SIDE_MCPTT, &habits[i]);
    }

    struct lab_group *group = rig_group(rig);
    group->call.mcptt.roc_trailer = ROC_TRAILER_NONE;
    group->settings = "mcptt_roc = 7";
    add_call(rig, SIDE_MCPTT, &(struct station_config){.index = 0x7ffe0});

    /* The gateway expects a trailer that this phone does not send. */
    struct lab_group other_form = *rig_group(rig);
    other_form.call.mcptt.roc_trailer = ROC_TRAILER_NONE;
    rig_talk(rig, SIDE_MCPTT, &other_form, NULL, utterance(SIDE_MCPTT, 0));
    assert_all_heard_alike(rig, SIDE_MCPTT);
}

/* The third group only brings the second its next GMK. */
static void a_phone_may_change_gmk_in_mid_sentence(void **state)
{
    struct rig *rig = *state;
    enum { HALF = UTTERANCE_FRAMES / 2 };
    add_plain_call(rig, SIDE_MCPTT);
    struct lab_group sender = *rig_group(rig), *next = rig_group(rig);
    memcpy(next->call.mcptt.group_id, sender.call.mcptt.group_id, CALL_URI_MAX);
    struct frame_list halves[2];
    for (unsigned i = 0; i < ARRAY_SIZE(halves); i++) {
        halves[i] =
            (struct frame_list){utterance(SIDE_MCPTT, 0)->frames + i * HALF, HALF, FORMAT_AMRWB};
        const struct station_config stream = {.ssrc = 7, .index = i * HALF};
        rig_cue(rig, rig_actor(rig, SIDE_MCPTT, &sender, &stream), &halves[i],
                i * HALF * P25_FRAME_TIME);
        sender.gmk = next->gmk;
    }
    rig_replay(rig);
    assert_same_speech(rig_hear_spurt(rig, SIDE_LMR, &sender),
                       rig_hear_spurt(rig, SIDE_LMR, &rig->groups[0]));
}

static void a_radio_may_bundle_wrap_and_have_either_role(void **state)
{
    struct rig *rig = *state;
    static const struct station_config habits[] = {
        {.frames_per_packet = 2}, {.frames_per_packet = 3}, {.index = 0xffe0}};
    add_plain_call(rig, SIDE_LMR);
    for (size_t i = 0; i < 2 * ARRAY_SIZE(habits); i++) {
        rig_group(rig)->call.lmr.role = i % 2 ? LMR_SERVING : LMR_HOME;
        add_call(rig, SIDE_LMR, &habits[i / 2]);
    }
    assert_all_heard_alike(rig, SIDE_LMR);
}

/* It holds the frames before the first whole sync word, and steps the MI back to open them. */
static void the_gateway_enters_a_radio_spurt_late(void **state)
{
    struct rig *rig = *state;
    static const unsigned missed[] = {1, 6, 11, 14, 17, 18};
    const struct frame_list *said = utterance(SIDE_LMR, 0);
    struct frame_list rests[ARRAY_SIZE(missed)];
    for (size_t i = 0; i < ARRAY_SIZE(missed); i++) {
        struct lab_group *group = rig_group(rig);
        group->p25.algorithm = i % 2 ? P25_DES : P25_AES_256;
        rig_talk(rig, SIDE_LMR, group, &(struct station_config){.late_entry = missed[i]}, said);
        rests[i] =
            (struct frame_list){said->frames + missed[i], said->count - missed[i], said->format};
        rig_talk(rig, SIDE_LMR, rig_group(rig), NULL, &rests[i]);
    }
    rig_replay(rig);
    for (size_t i = 0; i < ARRAY_SIZE(missed); i++)
        assert_same_speech(rig_hear_spurt(rig, SIDE_MCPTT, &rig->groups[2 * i]),
                           rig_hear_spurt(rig, SIDE_MCPTT, &rig->groups[2 * i + 1]));
}

static void a_radio_enters_the_gateways_spurt_late(void **state)
{
    struct rig *rig = *state;
    const struct lab_group *group = rig_group(rig);
    add_call(rig, SIDE_MCPTT, NULL);
    rig_replay(rig);
    const struct heard_spurt *whole = rig_hear_spurt(rig, SIDE_LMR, group);

    for (size_t i = 0; i < rig->output.count; i++)
        if (rig->output.packets[i].time < whole->first_time + 5 * P25_FRAME_TIME)
            rig->output.packets[i].size = 0;
    const struct frame_list rest = {whole->speech.frames + P25_SUPERFRAME,
                                    whole->speech.count - P25_SUPERFRAME, FORMAT_IMBE};
    assert_same_frames(&rig_hear_spurt(rig, SIDE_LMR, group)->speech, &rest, rest.count);
}

static void every_amrwb_mode_passes_both_ways(void **state)
{
    struct rig *rig = *state;
    struct clip source;
    MUST(voice_decode(&source, utterance(SIDE_MCPTT, 1), &error));
    struct frame_list said[AMRWB_MODES];
    char settings[AMRWB_MODES][32];
    for (unsigned mode = 0; mode < AMRWB_MODES; mode++) {
        MUST(voice_encode(&said[mode], &source, &(struct voice_coding){FORMAT_AMRWB, .mode = mode},
                          &error));
        rig_talk(rig, SIDE_MCPTT, rig_group(rig), NULL, &said[mode]);
        snprintf(settings[mode], sizeof(settings[mode]), "mcptt_mode = %u", mode);
        rig_group(rig)->settings = settings[mode];
        add_call(rig, SIDE_LMR, NULL);
    }
    rig_group(rig)->call.mcptt.mode_set = 1 << AMRWB_6K60 | 1 << AMRWB_8K85;
    add_call(rig, SIDE_LMR, NULL);
    rig_replay(rig);

    for (unsigned mode = 0; mode < AMRWB_MODES; mode++) {
        assert_intelligible(&rig_hear_spurt(rig, SIDE_LMR, &rig->groups[2 * mode])->speech,
                            &said[mode], 0.8);
        const struct heard_spurt *up = rig_hear_spurt(rig, SIDE_MCPTT, &rig->groups[2 * mode + 1]);
        assert_intelligible(&up->speech, utterance(SIDE_LMR, 0), 0.8);
        assert_int_equal(up->speech.frames[0].type, mode);
        frame_list_free(&said[mode]);
    }
    const struct lab_group *limited = &rig->groups[2 * AMRWB_MODES];
    assert_int_equal(rig_hear_spurt(rig, SIDE_MCPTT, limited)->speech.frames[0].type, AMRWB_8K85);
    clip_free(&source);
}

static void a_pause_with_dtx_keeps_the_radios_frame_rate(void **state)
{
    struct rig *rig = *state;
    struct clip half, source;
    MUST(voice_decode(&half, utterance(SIDE_MCPTT, 1), &error));
    MUST(clip_create(&source, 3 * half.count, half.rate, &error));
    memcpy(source.samples, half.samples, half.count * sizeof(float));
    memcpy(source.samples + 2 * half.count, half.samples, half.count * sizeof(float));
    struct frame_list said;
    MUST(voice_encode(&said, &source,
                      &(struct voice_coding){FORMAT_AMRWB, AMRWB_12K65, .dtx = true}, &error));
    const struct lab_group *group = rig_group(rig);
    rig_talk(rig, SIDE_MCPTT, group, NULL, &said);
    rig_replay(rig);

    assert_true(rig_counter(rig, PACKETS_IN) < said.count - UTTERANCE_FRAMES / 2);
    assert_int_equal(rig_drops(rig), 0);
    assert_intelligible(&rig_hear_spurt(rig, SIDE_LMR, group)->speech, &said, 0.85);
    frame_list_free(&said);
    clip_free(&source);
    clip_free(&half);
}

static void each_side_learns_who_talks(void **state)
{
    struct rig *rig = *state;
    const struct lab_group *down = rig_group(rig);
    add_call(rig, SIDE_MCPTT, NULL);
    const struct lab_group *up = rig_group(rig);
    add_call(rig, SIDE_LMR, &(struct station_config){.unit = 1234567});
    rig_replay(rig);
    assert_int_equal(rig_hear_spurt(rig, SIDE_LMR, down)->talker, down->call.lmr.unit);
    assert_int_equal(rig_hear_spurt(rig, SIDE_MCPTT, up)->talker,
                     phone_guk_id_of_unit(&up->gmk, 1234567));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(every_link_format_down),
        rig_test(every_link_format_up),
        rig_test(a_phone_may_bundle_wrap_and_be_joined_late),
        rig_test(a_phone_may_change_gmk_in_mid_sentence),
        rig_test(a_radio_may_bundle_wrap_and_have_either_role),
        rig_test(the_gateway_enters_a_radio_spurt_late),
        rig_test(a_radio_enters_the_gateways_spurt_late),
        rig_test(every_amrwb_mode_passes_both_ways),
        rig_test(a_pause_with_dtx_keeps_the_radios_frame_rate),
        rig_test(each_side_learns_who_talks),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
