/* Intelligibility, level and delay through whole calls, with both ciphers on. */
#include <math.h>
#include <stdlib.h>

#include "codecs/amrwb/amrwb.h"
#include "lib/lab/voice.h"
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"

#define MOST_DELAY_DOWN_MS 55
#define FRAME_TIME (20 * MILLISECOND)

/* The figures that the corpus must reach. Other speech is held to a floor well below them. */
static const double corpus_stoi[SIDE_COUNT] = {[SIDE_MCPTT] = 0.909, [SIDE_LMR] = 0.899};
static const double any_stoi = 0.85;

static struct clip sources[SPEECH_CLIPS];
static struct frame_list said[SIDE_COUNT][SPEECH_CLIPS];

static bool have_corpus(void)
{
    const char *folder = getenv("CROSSBAND_VECTORS");
    return folder && *folder;
}

/* With the corpus, the radio's frames are those of OP25's encoder. */
static int prepare_speech(void **state)
{
    for (unsigned i = 0; i < SPEECH_CLIPS; i++) {
        sources[i] = speech_load(i, AMRWB_RATE);
        const struct voice_coding phone = {FORMAT_AMRWB, .mode = AMRWB_12K65};
        MUST(voice_encode(&said[SIDE_MCPTT][i], &sources[i], &phone, &error));
        if (!have_corpus()) {
            const struct voice_coding radio = {.format = FORMAT_IMBE};
            MUST(voice_encode(&said[SIDE_LMR][i], &sources[i], &radio, &error));
            continue;
        }
        const char *wav = strrchr(speech_path(i), '/');
        char name[64];
        snprintf(name, sizeof(name), "vectors/p25/vocoder%.*s.imbe", (int)strcspn(wav, "."), wav);
        said[SIDE_LMR][i] = frames_load(reference_path(name));
    }
    return 0;
}

static void carry_corpus(struct rig *rig, enum side from, const char *engine)
{
    rig->setup.node_settings = engine;
    for (unsigned i = 0; i < SPEECH_CLIPS; i++)
        rig_talk(rig, from, rig_group(rig), NULL, &said[from][i]);
    rig_replay(rig);
    assert_int_equal(rig_drops(rig), 0);

    double stoi = 0, delay_ms = 0;
    for (unsigned i = 0; i < SPEECH_CLIPS; i++) {
        const struct heard_spurt *heard = rig_hear_spurt(rig, !from, &rig->groups[i]);
        const struct speech_quality quality = heard_quality(&heard->speech, &sources[i]);
        assert_true(heard->speech.count >= said[from][i].count);
        assert_true(fabs(quality.level_db) <= 2);
        /* The first frame is complete one frame time in, and is not held for a second. */
        assert_in_range(heard->first_time - SCENARIO_EPOCH - FRAME_TIME, 0, 2 * MILLISECOND);
        stoi += quality.stoi / SPEECH_CLIPS;
        delay_ms = fmax(delay_ms, quality.delay_ms);
    }
    print_message("%s: mean STOI %.4f, delay at most %.0f ms\n", engine, stoi, delay_ms);
    assert_true(stoi >= (have_corpus() ? corpus_stoi[from] : any_stoi));
    assert_true(from == SIDE_LMR || delay_ms <= MOST_DELAY_DOWN_MS);
}

static void down_on_the_vector_engine(void **state)
{
    carry_corpus(*state, SIDE_MCPTT, "engine = vector");
}

static void up_on_the_vector_engine(void **state)
{
    carry_corpus(*state, SIDE_LMR, "engine = vector");
}

static void down_on_the_reference_engine(void **state)
{
    carry_corpus(*state, SIDE_MCPTT, "engine = reference");
}

static void up_on_the_reference_engine(void **state)
{
    carry_corpus(*state, SIDE_LMR, "engine = reference");
}

static void every_instruction_set_carries_speech(void **state)
{
    struct rig *rig = *state;
    for (enum side from = 0; from < SIDE_COUNT; from++)
        rig_talk(rig, from, rig_group(rig), NULL, utterance(from, 1));
    FOR_EACH_ISA (isa) {
        char setting[32];
        snprintf(setting, sizeof(setting), "isa = %s", codec_isa_names[isa]);
        rig->setup.node_settings = setting;
        rig_replay(rig);
        for (enum side from = 0; from < SIDE_COUNT; from++)
            assert_intelligible(&rig_hear_spurt(rig, !from, &rig->groups[from])->speech,
                                utterance(from, 1), any_stoi);
    }
}

static void gain_applies_to_its_own_side(void **state)
{
    struct rig *rig = *state;
    static const double gain_db[SIDE_COUNT] = {[SIDE_MCPTT] = -12, [SIDE_LMR] = -6};
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        rig_group(rig)->settings = "mcptt_gain = -12\nlmr_gain = -6";
        rig_talk(rig, from, &rig->groups[from], NULL, &said[from][0]);
    }
    rig_replay(rig);
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        const struct heard_spurt *heard = rig_hear_spurt(rig, !from, &rig->groups[from]);
        assert_float_equal(heard_quality(&heard->speech, &sources[0]).level_db, gain_db[from], 2);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(down_on_the_vector_engine),
        rig_test(up_on_the_vector_engine),
        rig_test(down_on_the_reference_engine),
        rig_test(up_on_the_reference_engine),
        rig_test(every_instruction_set_carries_speech),
        rig_test(gain_applies_to_its_own_side),
    };
    return cmocka_run_group_tests(tests, prepare_speech, NULL);
}
