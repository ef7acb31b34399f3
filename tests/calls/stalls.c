/* The network stalls, and then delivers all that it held up. No speech may be lost, and the delay
 * must return to what it was. */
#include <math.h>

#include "codecs/amrwb/amrwb.h"
#include "lib/lab/voice.h"
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"

#define STALL_AT SECOND
#define USUAL_DELAY_WITHIN (150 * MILLISECOND)

struct stall_trial {
    enum side from;
    enum lmr_kind kind;
    enum carriage carriage;
    unsigned clip;
    unsigned mode;
    bool dtx;
    nanos stall, after; /* how long it lasts, and how long the talker goes on after it */
};

static struct frame_list speech_for(const struct stall_trial *trial)
{
    struct clip once = speech_load(trial->clip, AMRWB_RATE), clip;
    const nanos length = STALL_AT + trial->stall + trial->after;
    MUST(clip_create(&clip, length * AMRWB_RATE / SECOND, AMRWB_RATE, &error));
    for (size_t i = 0; i < clip.count; i++)
        clip.samples[i] = once.samples[i % once.count];
    struct voice_coding coding = {FORMAT_AMRWB, trial->mode, trial->dtx};
    if (trial->from == SIDE_LMR || trial->carriage != CARRY_TRANSCODED)
        coding.format = trial->kind < LMR_TETRA ? FORMAT_IMBE : FORMAT_TETRA;
    struct frame_list speech;
    MUST(voice_encode(&speech, &clip, &coding, &error));
    speech.count -= speech.count % 2; /* TETRA sends pairs */
    clip_free(&once);
    clip_free(&clip);
    return speech;
}

static void stall(struct capture *capture, const struct endpoint *destination, nanos length)
{
    const nanos start = SCENARIO_EPOCH + STALL_AT;
    struct capture stalled = {0};
    for (size_t i = 0; i < capture->count; i++) {
        const struct captured *packet = &capture->packets[i];
        struct frame frame;
        const bool held = capture_udp(packet, &frame) &&
                          frame.path.destination.port == destination->port &&
                          packet->time >= start && packet->time < start + length;
        capture_add(&stalled, held ? start + length : packet->time, packet->octets, packet->size);
    }
    capture_free(capture);
    *capture = stalled;
}

static double energy_of(const struct frame_list *speech)
{
    struct clip clip;
    MUST(voice_decode(&clip, speech, &error));
    const double energy = pow(speech_rms(&clip, 0, clip.count), 2) * (double)clip.count;
    clip_free(&clip);
    return energy;
}

static bool same_bits(const struct coded_frame *one, const struct coded_frame *other)
{
    return one->condition == FRAME_GOOD && !memcmp(one->bits, other->bits, other->size);
}

/* The frames come in order, and those left out have next to none of the speech's energy. */
static void assert_only_pauses_missing(const struct frame_list *heard,
                                       const struct frame_list *said)
{
    struct clip clip;
    MUST(voice_decode(&clip, said, &error));
    const size_t samples = clip.count / said->count;
    double all = 0, missing = 0;
    for (size_t n = 0, next = 0; n < said->count; n++) {
        size_t at = next;
        while (at < heard->count && !same_bits(&heard->frames[at], &said->frames[n]) &&
               (heard->frames[at].condition != FRAME_GOOD || at < next + 25))
            at++;
        const bool found = at < heard->count && same_bits(&heard->frames[at], &said->frames[n]);
        const double energy = pow(speech_rms(&clip, n * samples, samples), 2);
        next = found && energy > 100 ? at + 1 : next;
        all += energy;
        missing += found ? 0 : energy;
    }
    assert_true(missing < all / 100);
    clip_free(&clip);
}

static void judge(struct rig *rig, const struct stall_trial *trial, const struct lab_group *pair,
                  const struct frame_list *said)
{
    const struct recording *usual = &rig_hear(rig, !trial->from, &pair[0])->heard;
    const struct recording *stalled = &rig_hear(rig, !trial->from, &pair[1])->heard;
    const struct heard_spurt *last = &stalled->spurts[stalled->count - 1];
    struct frame_list plain = recording_join(usual), heard = recording_join(stalled);
    const nanos delay = last->last_time - usual->spurts[usual->count - 1].last_time;
    const double energy = energy_of(&heard) / energy_of(&plain);
    const nanos period = heard.format == FORMAT_TETRA ? 30 * MILLISECOND : 20 * MILLISECOND;
    const nanos sent = (nanos)last->speech.count * period;
    const bool catches_up = trial->carriage != CARRY_END_TO_END && trial->after >= 5 * trial->stall;
    if (fabs(energy - 1) > 0.07 || (catches_up && delay > USUAL_DELAY_WITHIN) ||
        sent > (last->last_time - last->first_time) * 104 / 100 + 300 * MILLISECOND)
        fail_msg("%s, clip %u, %d ms stall: %d ms behind, %.3f of the energy",
                 lmr_kind_names[trial->kind], trial->clip, (int)(trial->stall / MILLISECOND),
                 (int)(delay / MILLISECOND), energy);
    if (trial->carriage == CARRY_END_TO_END)
        assert_same_frames(&heard, said, said->count);
    else if (trial->carriage == CARRY_PASSED)
        assert_only_pauses_missing(&heard, said);
    frame_list_free(&plain);
    frame_list_free(&heard);
}

/* Each trial is two calls that say the same, of which the second is stalled. */
static void run(struct rig *rig, const struct stall_trial *trials, size_t count)
{
    struct frame_list said[RIG_MAX_GROUPS / 2];
    for (size_t i = 0; i < 2 * count; i++) {
        const struct stall_trial *trial = &trials[i / 2];
        if (i % 2 == 0)
            said[i / 2] = speech_for(trial);
        struct lab_group *group = rig_group_of(rig, trial->kind);
        group->call.carriage = trial->carriage;
        rig_talk(rig, trial->from, group, NULL, &said[i / 2]);
    }
    for (size_t i = 0; i < count; i++)
        stall(rig_input(rig), &rig->scenario.actors[2 * i + 1].station->gateway, trials[i].stall);
    rig_replay(rig);
    assert_int_equal(rig_drops(rig), 0);
    assert_int_equal(rig_counter(rig, FRAMES_DISCARDED) + rig_counter(rig, LMR_FRAMES_UNSYNCED), 0);
    for (size_t i = 0; i < count; i++) {
        judge(rig, &trials[i], &rig->groups[2 * i], &said[i]);
        frame_list_free(&said[i]);
    }
}

/* Frames that pass as they are can be left out only well inside a pause. */
static void clears_within_ten_seconds(struct rig *rig, enum side from, enum lmr_kind kind,
                                      enum carriage carriage)
{
    struct stall_trial trials[SPEECH_CLIPS];
    for (unsigned clip = 0; clip < SPEECH_CLIPS; clip++)
        trials[clip] =
            (struct stall_trial){from,
                                 kind,
                                 carriage,
                                 clip,
                                 AMRWB_12K65,
                                 .stall = carriage == CARRY_PASSED ? 700 * MILLISECOND : 2 * SECOND,
                                 .after = 10 * SECOND};
    run(rig, trials, SPEECH_CLIPS);
    assert_int_not_equal(rig_counter(rig, FRAMES_SKIPPED), 0);
}

static void a_phones_backlog_clears(void **state)
{
    clears_within_ten_seconds(*state, SIDE_MCPTT, LMR_P25_ISSI, CARRY_TRANSCODED);
}

static void a_p25_backlog_clears(void **state)
{
    clears_within_ten_seconds(*state, SIDE_LMR, LMR_P25_ISSI, CARRY_TRANSCODED);
}

static void a_tetra_backlog_clears(void **state)
{
    clears_within_ten_seconds(*state, SIDE_LMR, LMR_TETRA, CARRY_TRANSCODED);
}

static void a_passed_backlog_clears(void **state)
{
    clears_within_ten_seconds(*state, SIDE_MCPTT, LMR_P25_DFSI, CARRY_PASSED);
}

static void no_stall_up_to_four_seconds_loses_speech(void **state)
{
    static const struct stall_trial trials[] = {
        {SIDE_MCPTT, LMR_P25_ISSI, .clip = 3, .stall = 200 * MILLISECOND, .after = 6 * SECOND},
        {SIDE_LMR, LMR_P25_DFSI, .clip = 3, .stall = 500 * MILLISECOND, .after = 6 * SECOND},
        {SIDE_MCPTT, LMR_TETRA, .clip = 3, .dtx = true, .stall = SECOND, .after = 5 * SECOND},
        {SIDE_MCPTT, LMR_TETRA_ISI, .mode = AMRWB_23K85, .stall = 4 * SECOND, .after = SECOND},
        {SIDE_LMR, LMR_TETRA_ISI, .stall = 4 * SECOND, .after = SECOND},
        {SIDE_LMR, LMR_P25_ISSI, .stall = 4 * SECOND},
        {SIDE_LMR, LMR_P25_ISSI, CARRY_PASSED, .stall = 4 * SECOND, .after = SECOND},
        {SIDE_LMR, LMR_P25_ISSI, CARRY_END_TO_END, .stall = 350 * MILLISECOND, .after = SECOND},
        {SIDE_MCPTT, LMR_P25_DFSI, CARRY_END_TO_END, .stall = 350 * MILLISECOND, .after = SECOND},
    };
    run(*state, trials, ARRAY_SIZE(trials));
}

/* One call catches up alone, and then again among calls that fill its batches early. */
static void catching_up_does_not_depend_on_the_neighbours(void **state)
{
    struct rig *rig = *state;
    const struct stall_trial trial = {.clip = 1, .dtx = true, .stall = SECOND, .after = 4 * SECOND};
    struct frame_list said = speech_for(&trial);
    const struct lab_group *group = rig_group(rig);
    const struct actor *talker = rig_talk(rig, SIDE_MCPTT, group, NULL, &said);
    stall(rig_input(rig), &talker->station->gateway, trial.stall);
    rig_replay(rig);
    assert_int_not_equal(rig_counter(rig, FRAMES_SKIPPED), 0);
    struct frame_list alone = recording_join(&rig_hear(rig, SIDE_LMR, group)->heard);

    for (unsigned i = 1; i < RIG_MAX_GROUPS; i++)
        rig_cue(rig, rig_actor(rig, SIDE_MCPTT, rig_group(rig), NULL), &said, i * 37 * MICROSECOND);
    for (unsigned i = 1; i < RIG_MAX_GROUPS; i += 2)
        stall(rig_input(rig), &rig->scenario.actors[i].station->gateway, trial.stall);
    rig_replay(rig);
    struct frame_list among = recording_join(&rig_hear(rig, SIDE_LMR, group)->heard);
    assert_int_equal(among.count, alone.count);
    assert_same_frames(&among, &alone, alone.count);
    frame_list_free(&said);
    frame_list_free(&alone);
    frame_list_free(&among);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(a_phones_backlog_clears),
        rig_test(a_p25_backlog_clears),
        rig_test(a_tetra_backlog_clears),
        rig_test(a_passed_backlog_clears),
        rig_test(no_stall_up_to_four_seconds_loses_speech),
        rig_test(catching_up_does_not_depend_on_the_neighbours),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
