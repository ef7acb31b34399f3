/* Whole calls with DFSI stations and TETRA systems. */
#include <math.h>

#include "codecs/amrwb/amrwb.h"
#include "lib/lab/voice.h"
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"

static struct frame_list coded(enum codec_format format, const struct clip *clip)
{
    struct frame_list speech;
    MUST(voice_encode(&speech, clip, &(struct voice_coding){format, .mode = AMRWB_12K65}, &error));
    return speech;
}

/* The radio's frames are those of ETSI's encoder. */
static void carry_corpus(struct rig *rig, enum side from, double least_stoi)
{
    reference_path("speech");
    struct clip sources[SPEECH_CLIPS];
    struct frame_list said[SPEECH_CLIPS];
    for (unsigned i = 0; i < SPEECH_CLIPS; i++) {
        sources[i] = speech_load(i, AMRWB_RATE);
        const char *wav = strrchr(speech_path(i), '/');
        char name[64];
        snprintf(name, sizeof(name), "vectors/tetra%.*s.tetra", (int)strcspn(wav, "."), wav);
        said[i] =
            from == SIDE_LMR ? frames_load(reference_path(name)) : coded(FORMAT_AMRWB, &sources[i]);
        rig_talk(rig, from, rig_group_of(rig, i % 2 ? LMR_TETRA_ISI : LMR_TETRA), NULL, &said[i]);
    }
    rig_replay(rig);
    assert_int_equal(rig_drops(rig), 0);
    double stoi = 0;
    for (unsigned i = 0; i < SPEECH_CLIPS; i++) {
        const struct heard_spurt *heard = rig_hear_spurt(rig, !from, &rig->groups[i]);
        const struct speech_quality quality = heard_quality(&heard->speech, &sources[i]);
        assert_true(fabs(quality.level_db) <= 2);
        stoi += quality.stoi / SPEECH_CLIPS;
        clip_free(&sources[i]);
        frame_list_free(&said[i]);
    }
    print_message("mean STOI %.4f\n", stoi);
    assert_true(stoi >= least_stoi);
}

static void tetra_down_is_intelligible(void **state)
{
    carry_corpus(*state, SIDE_MCPTT, 0.904);
}

static void tetra_up_is_intelligible(void **state)
{
    carry_corpus(*state, SIDE_LMR, 0.900);
}

static struct frame_list tetra_utterance(unsigned number)
{
    struct clip clip;
    MUST(voice_decode(&clip, utterance(SIDE_MCPTT, number), &error));
    const struct frame_list speech = coded(FORMAT_TETRA, &clip);
    clip_free(&clip);
    return speech;
}

/* 17 PDUs 170/3 ms apart and then a gap, from each place in that cycle. */
static void the_isis_uneven_rate_costs_no_frame(void **state)
{
    struct rig *rig = *state;
    struct frame_list speech = tetra_utterance(0);
    speech.count -= speech.count % 2;
    for (unsigned phase = 0; phase < 17; phase++)
        rig_talk(rig, SIDE_LMR, rig_group_of(rig, LMR_TETRA_ISI), NULL, &speech);
    struct capture uneven = {0};
    for (unsigned phase = 0; phase < 17; phase++) {
        const struct lmr_config *lmr = &rig->groups[phase].call.lmr;
        const struct frame_path path = {.source = lmr->remote, .destination = lmr->local};
        nanos slot = phase;
        for (struct walk at = walk_to(rig_input(rig), &lmr->local); walk_next(&at); slot++)
            capture_add_udp(&uneven, SCENE_EPOCH + (slot + slot / 17) * 170 * MILLISECOND / 3,
                            &path, at.frame.payload, at.frame.size);
    }
    capture_free(&rig->scene.sent);
    rig->scene.sent = uneven;
    rig_replay(rig);
    assert_int_equal(rig_drops(rig) + rig_counter(rig, FRAMES_CONCEALED), 0);
    assert_int_equal(rig_counter(rig, FRAMES_IN), 17 * speech.count);
    assert_intelligible(&rig_hear_spurt(rig, SIDE_MCPTT, &rig->groups[16])->speech, &speech, 0.85);
    frame_list_free(&speech);
}

static void one_daemon_carries_every_kind_at_once(void **state)
{
    struct rig *rig = *state;
    struct frame_list tetra = tetra_utterance(1);
    struct live_group calls[2 * LMR_KIND_COUNT];
    const struct frame_list *said[ARRAY_SIZE(calls)];
    for (unsigned i = 0; i < ARRAY_SIZE(calls); i++) {
        calls[i] = rig_cast(rig, rig_group_of(rig, i / 2));
        said[i] = calls[i].at[i % 2]->station->type->format == FORMAT_TETRA ? &tetra
                                                                            : utterance(i % 2, 1);
    }
    rig_start(rig);
    for (unsigned i = 0; i < ARRAY_SIZE(calls); i++)
        station_talk(calls[i].at[i % 2]->station, said[i], rig->scene.now);
    rig_settle(rig);
    rig_stop(rig);
    for (unsigned i = 0; i < ARRAY_SIZE(calls); i++) {
        struct frame_list heard = recording_join(&calls[i].at[!(i % 2)]->heard);
        assert_intelligible(&heard, said[i], 0.7);
        frame_list_free(&heard);
    }
    frame_list_free(&tetra);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(tetra_down_is_intelligible),
        rig_test(tetra_up_is_intelligible),
        rig_test(the_isis_uneven_rate_costs_no_frame),
        rig_test(one_daemon_carries_every_kind_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
