/* Whole calls with DFSI stations and TETRA systems. */
#include <math.h>

#include "codecs/amrwb/amrwb.h"
#include "lib/lab/floor_phone.h"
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
            capture_add_udp(&uneven, SCENARIO_EPOCH + (slot + slot / 17) * 170 * MILLISECOND / 3,
                            &path, at.frame.payload, at.frame.size);
    }
    capture_free(&rig->scenario.sent);
    rig->scenario.sent = uneven;
    rig_replay(rig);
    assert_int_equal(rig_drops(rig) + rig_counter(rig, FRAMES_CONCEALED), 0);
    assert_int_equal(rig_counter(rig, FRAMES_IN), 17 * speech.count);
    assert_intelligible(&rig_hear_spurt(rig, SIDE_MCPTT, &rig->groups[16])->speech, &speech, 0.85);
    frame_list_free(&speech);
}

static const struct frame_list *speech_of(const struct actor *talker, enum side side,
                                          const struct frame_list *tetra)
{
    return talker->station->type->format == FORMAT_TETRA ? tetra : utterance(side, 1);
}

static void assert_heard_from(const struct live_group *call, enum side from,
                              const struct frame_list *tetra)
{
    struct frame_list heard = recording_join(&call->at[!from]->heard);
    assert_int_equal(call->at[!from]->station->figures.packets_rejected, 0);
    assert_intelligible(&heard, speech_of(call->at[from], from, tetra), 0.7);
    frame_list_free(&heard);
}

static void one_daemon_carries_every_kind_at_once(void **state)
{
    struct rig *rig = *state;
    struct frame_list tetra = tetra_utterance(1);
    struct live_group calls[2 * LMR_KIND_COUNT];
    const struct frame_list *said[ARRAY_SIZE(calls)];
    for (unsigned i = 0; i < ARRAY_SIZE(calls); i++) {
        calls[i] = rig_cast(rig, rig_group_of(rig, i / 2));
        said[i] = speech_of(calls[i].at[i % 2], i % 2, &tetra);
    }
    rig_start(rig);
    for (unsigned i = 0; i < ARRAY_SIZE(calls); i++)
        station_talk(calls[i].at[i % 2]->station, said[i], rig->scenario.now);
    rig_settle(rig);
    rig_stop(rig);
    for (unsigned i = 0; i < ARRAY_SIZE(calls); i++)
        assert_heard_from(&calls[i], i % 2, &tetra);
    frame_list_free(&tetra);
}

/* A DFSI radio is named only after it has asked for the floor, and a TETRA radio never. */
static void assert_floor_shows_radio(const struct live_group *call)
{
    const struct floor_display *display = floor_phone_display(call->at[SIDE_MCPTT]->station);
    const bool named = call->group->call.lmr.kind == LMR_P25_DFSI;
    assert_string_equal(display->talker,
                        named ? "sip:4711@" LAB_DOMAIN : "sip:gateway@" LAB_DOMAIN);
    assert_int_equal(display->unannounced, 0);
    assert_false(display->busy);
}

/* A DFSI radio's emergency shows only in its link control, and a TETRA radio cannot be muted. */
static void interrupt(struct rig *rig, const struct live_group *calls, const struct live_group *end,
                      const struct frame_list *tetra)
{
    struct frame_list endless = utterance_repeated(SIDE_MCPTT, 1, 10);
    for (const struct live_group *call = calls; call < end; call++) {
        const enum side first = call->group->call.lmr.kind == LMR_P25_DFSI ? SIDE_MCPTT : SIDE_LMR;
        const struct actor *listener = call->at[!first];
        listener->station->config.emergency = true;
        recording_free(&call->at[first]->heard);
        station_talk(call->at[first]->station, first == SIDE_LMR ? tetra : &endless,
                     rig->scenario.now);
        rig_await_frames(rig, listener, listener->station->figures.frames_heard + 2);
        station_talk(listener->station, utterance(!first, 1), rig->scenario.now);
    }
    rig_settle(rig);
    for (const struct live_group *call = calls; call < end; call++) {
        if (call->group->call.lmr.kind == LMR_P25_DFSI) {
            assert_int_equal(call->at[SIDE_MCPTT]->station->figures.spurts_refused, 1);
            assert_true(floor_phone_display(call->at[SIDE_MCPTT]->station)->emergency);
            assert_int_not_equal(call->at[SIDE_MCPTT]->heard.count, 0);
        } else {
            assert_heard_from(call, SIDE_MCPTT, tetra);
        }
    }
    frame_list_free(&endless);
}

static void floor_control_serves_radios_that_have_none(void **state)
{
    static const enum lmr_kind kinds[] = {LMR_P25_DFSI, LMR_TETRA, LMR_TETRA_ISI};
    struct rig *rig = *state;
    struct frame_list tetra = tetra_utterance(1);
    struct live_group calls[2 * ARRAY_SIZE(kinds)], *const end = calls + ARRAY_SIZE(calls);
    for (unsigned i = 0; i < ARRAY_SIZE(calls); i++) {
        struct lab_group *group = rig_group_of(rig, kinds[i / 2]);
        lab_group_add_floor(group, i % 2 ? FLOOR_SERVER : FLOOR_PARTICIPANT);
        calls[i] = rig_cast(rig, group);
    }
    utterance(SIDE_LMR, 1); /* coded now, so as not to stall a talker later */
    rig_start(rig);
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        for (const struct live_group *call = calls; call < end; call++)
            station_talk(call->at[from]->station, speech_of(call->at[from], from, &tetra),
                         rig->scenario.now);
        rig_settle(rig);
    }
    for (const struct live_group *call = calls; call < end; call++) {
        assert_heard_from(call, SIDE_MCPTT, &tetra);
        assert_heard_from(call, SIDE_LMR, &tetra);
        assert_floor_shows_radio(call);
    }
    interrupt(rig, calls, end, &tetra);
    rig_stop(rig);
    assert_int_equal(rig_counter(rig, FLOOR_SSRCS_DECLINED) + rig_counter(rig, FLOOR_UNSENT), 0);
    frame_list_free(&tetra);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(tetra_down_is_intelligible),
        rig_test(tetra_up_is_intelligible),
        rig_test(the_isis_uneven_rate_costs_no_frame),
        rig_test(one_daemon_carries_every_kind_at_once),
        rig_test(floor_control_serves_radios_that_have_none),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
