/* Floor control on the running daemon, in SRTCP, with the gateway in each role. */
#include "lib/lab/floor_phone.h"
#include "lib/lab/phone.h"
#include "tests/calls/support/rig.h"

#define PHONE "sip:phone@mc.example"
#define RADIO "sip:4711@" LAB_DOMAIN

/* As a participant, as a server, and as a server on the voice's port. */
enum { CALLS = 3 };

static void cast(struct rig *rig, struct live_group calls[CALLS])
{
    for (unsigned i = 0; i < CALLS; i++) {
        struct lab_group *group = rig_group(rig);
        lab_group_add_floor(group, i ? FLOOR_SERVER : FLOOR_PARTICIPANT);
        if (i == CALLS - 1) {
            group->call.floor.local = group->call.mcptt.local;
            group->call.floor.remote = group->call.mcptt.remote;
        }
        calls[i] = rig_cast(rig, group);
    }
}

static const struct floor_display *display_of(const struct live_group *call)
{
    return floor_phone_display(call->at[SIDE_MCPTT]->station);
}

static void assert_talker_shown(const struct live_group *call, enum side from, bool emergency)
{
    const struct recording *heard = &call->at[!from]->heard;
    const struct heard_spurt *last = &heard->spurts[heard->count - 1];
    assert_int_equal(last->emergency, emergency);
    if (from == SIDE_LMR) {
        assert_string_equal(display_of(call)->talker, RADIO);
        assert_int_equal(last->talker, phone_guk_id_of_unit(&call->group->gmk, RIG_UNIT));
    } else {
        assert_int_equal(last->talker, call->group->call.lmr.unit);
    }
}

/* The radios see a unit, and the operator the phone's own ID. */
static void assert_phones_recorded(const struct rig *rig)
{
    size_t size;
    char *records = (char *)read_whole_file(lab_gateway_file(&rig->gateway, "spurts").text, &size);
    unsigned count = 0;
    for (const char *at = records; (at = strstr(at, PHONE)); at++)
        count++;
    free(records);
    assert_int_equal(count, 3 * CALLS);
}

static void take_turn(struct rig *rig, const struct live_group calls[CALLS], enum side from,
                      bool emergency)
{
    for (unsigned i = 0; i < CALLS; i++) {
        calls[i].at[from]->station->config.emergency = emergency;
        live_say(&calls[i], from, from + 2 * emergency);
    }
    rig_settle(rig);
    for (unsigned i = 0; i < CALLS; i++) {
        live_assert_heard(&calls[i], from, from + 2 * emergency);
        assert_talker_shown(&calls[i], from, emergency);
        assert_false(display_of(&calls[i])->busy);
        calls[i].at[from]->station->config.emergency = false;
    }
}

/* The first talker would go on for many seconds. */
static void preempt(struct rig *rig, const struct live_group calls[CALLS], enum side from)
{
    const struct frame_list *part = utterance(!from, 0);
    static struct coded_frame frames[10 * UTTERANCE_FRAMES];
    for (size_t n = 0; n < ARRAY_SIZE(frames); n++)
        frames[n] = part->frames[n % part->count];
    const struct frame_list speech = {frames, ARRAY_SIZE(frames), part->format};
    uint64_t heard[CALLS];
    for (unsigned i = 0; i < CALLS; i++) {
        heard[i] = calls[i].at[from]->station->figures.frames_heard;
        station_talk(calls[i].at[!from]->station, &speech, rig->scenario.now);
    }
    for (unsigned i = 0; i < CALLS; i++)
        rig_await_frames(rig, calls[i].at[from], heard[i] + 10);
    take_turn(rig, calls, from, true);
    for (unsigned i = 0; i < CALLS; i++)
        assert_int_equal(calls[i].at[!from]->station->figures.spurts_refused, 1);
}

static void a_whole_conversation_in_both_roles(void **state)
{
    struct rig *rig = *state;
    struct live_group calls[CALLS];
    cast(rig, calls);
    for (unsigned i = 0; i < 2 * 4; i++) /* coded now, so as not to stall a talker later */
        utterance(i % 2, i / 2);
    rig->setup.other_sections = "[log]\nspurts = spurts";
    rig_start(rig);

    take_turn(rig, calls, SIDE_MCPTT, false);
    take_turn(rig, calls, SIDE_LMR, false);
    preempt(rig, calls, SIDE_LMR);
    preempt(rig, calls, SIDE_MCPTT);
    rig_stop(rig);

    assert_phones_recorded(rig);
    for (unsigned i = 0; i < CALLS; i++) {
        assert_int_equal(display_of(&calls[i])->unannounced, 0);
        assert_int_not_equal(display_of(&calls[i])->heard[i ? FLOOR_IDLE : FLOOR_ACK], 0);
    }
    assert_int_equal(rig_counter(rig, SPURTS_PREEMPTED), 2 * CALLS);
    assert_int_equal(rig_counter(rig, FLOOR_SSRCS_DECLINED) + rig_counter(rig, FLOOR_UNSENT), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {rig_test(a_whole_conversation_in_both_roles)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
