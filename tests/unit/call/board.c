/* Who may talk, and when frames leave: real calls and codecs, between legs that the test works. */
#include "tests/support/testing.h"

#include <stdio.h>

#include "codecs/amrwb/amrwb.h"
#include "codecs/imbe/imbe.h"
#include "keys/table/table.h"
#include "lib/call/directory.h"
#include "lib/call/internal.h"

#define PERIOD (20 * MILLISECOND)

enum { CALLS = 24 };
enum act { ACT_TALK, ACT_RELEASE, ACT_ANSWER };

struct puppet {
    struct leg leg;
    struct flow flow;
    struct talker talker, heard;
    enum verdict reply, verdict, dismissed; /* to `begin`; from `request`; the last cause */
    uint32_t index;
    unsigned begins, ends, grants, sent, group;
    bool lost_key;
    nanos last_sent;
};

static struct call_context context = {.identity = "sip:gateway@iwf.example"};
static struct counters counters;
static struct board *board;
static struct call *calls[CALLS];
static nanos now;

static bool puppet_open(struct leg *leg, struct error *error)
{
    struct puppet *puppet = (struct puppet *)leg;
    leg_add_flow(leg, &puppet->flow, (struct endpoint){0}, (struct endpoint){0});
    leg->signals_end = leg->type->format != FORMAT_AMRWB;
    leg->hang = 500 * MILLISECOND;
    puppet->group = 1;
    return true;
}

static enum counter puppet_receive(struct leg *leg, const struct datagram *datagram, nanos time)
{
    struct puppet *puppet = (struct puppet *)leg;
    if (datagram->payload[0] == ACT_RELEASE) {
        leg->host->release(leg, time);
        return PACKETS_USED;
    }
    if (datagram->payload[0] == ACT_ANSWER) {
        leg->host->answer(leg, puppet->reply, time);
        return PACKETS_USED;
    }
    puppet->verdict = leg->host->request(leg, &puppet->talker, time);
    struct arrival arrival = {.index = puppet->index++, .newest = true};
    if (!verdict_accepts(puppet->verdict))
        return verdict_drop(puppet->verdict);
    arrival.frame.size = leg->signals_end ? IMBE_FRAME_SIZE : amrwb_frame_octets(AMRWB_6K60);
    memcpy(arrival.frame.bits, imbe_silence, IMBE_FRAME_SIZE);
    return leg->host->frame(leg, &arrival, time);
}

static void puppet_grant(struct leg *leg, nanos time)
{
    ((struct puppet *)leg)->grants++;
}

static void puppet_dismiss(struct leg *leg, enum verdict cause, nanos time)
{
    ((struct puppet *)leg)->dismissed = cause;
}

static enum verdict puppet_begin(struct leg *leg, const struct talker *talker, nanos time)
{
    struct puppet *puppet = (struct puppet *)leg;
    assert_false(leg->outbound);
    puppet->begins++;
    puppet->heard = *talker;
    return puppet->reply;
}

static bool puppet_send(struct leg *leg, const struct coded_frame *frame, nanos time)
{
    struct puppet *puppet = (struct puppet *)leg;
    assert_true(leg->outbound);
    puppet->sent += !puppet->lost_key;
    puppet->last_sent = time;
    return !puppet->lost_key;
}

static bool puppet_may_end(const struct leg *leg)
{
    const struct puppet *puppet = (const struct puppet *)leg;
    return puppet->sent % puppet->group == 0;
}

static void puppet_end(struct leg *leg, nanos time)
{
    ((struct puppet *)leg)->ends++;
}

#define PUPPET_TYPE(codec)                                                                         \
    {                                                                                              \
        .format = (codec), .size = sizeof(struct puppet), .open = puppet_open,                     \
        .receive = puppet_receive, .grant = puppet_grant, .dismiss = puppet_dismiss,               \
        .begin = puppet_begin, .send = puppet_send, .may_end = puppet_may_end, .end = puppet_end   \
    }
static const struct leg_type phone_type = PUPPET_TYPE(FORMAT_AMRWB);
static const struct leg_type radio_type = PUPPET_TYPE(FORMAT_IMBE);

static struct puppet *phone(unsigned call)
{
    return (struct puppet *)calls[call]->legs[SIDE_MCPTT];
}

static struct puppet *radio(unsigned call)
{
    return (struct puppet *)calls[call]->legs[SIDE_LMR];
}

static int set_up(void **state)
{
    struct error error;
    codec_prepare_thread();
    context.isa = codec_best_isa();
    context.keys = key_table_create(&error);
    context.directory = directory_create(context.keys);
    directory_set_templates(context.directory, SYSTEM_P25,
                            &(struct uri_templates){.radio = "sip:{unit}@iwf.example"});
    counters = (struct counters){0};
    now = SECOND;
    board = board_create(&(struct board_config){.counters = &counters, .calls = &context}, &error);
    struct call_config config = call_config_defaults(LMR_P25_ISSI);
    snprintf(config.mcptt.group_id, sizeof(config.mcptt.group_id), "sip:fire@mc.example");
    config.lmr.unit = 9001;
    for (unsigned i = 0; i < CALLS; i++) {
        calls[i] = call_create_with_legs(
            &config, &context, (const struct leg_type *[]){&phone_type, &radio_type}, &error);
        board_attach(board, calls[i], now);
    }
    return 0;
}

static int tear_down(void **state)
{
    for (unsigned i = 0; i < CALLS; i++) {
        board_detach(board, calls[i], now);
        call_destroy(calls[i]);
    }
    const bool idle = !board_spurts(board) && board_run(board, now + 60 * SECOND) == NEVER;
    board_destroy(board);
    directory_destroy(context.directory);
    key_table_destroy(context.keys);
    return !idle;
}

static void pass(nanos duration)
{
    const nanos end = now + duration;
    for (nanos next; (next = board_run(board, now)) <= end;)
        now = MAX(now, next);
    now = end;
}

static void act(struct puppet *puppet, enum act what)
{
    board_receive(board, &(struct datagram){.flow = &puppet->flow, .payload = &(uint8_t){what}}, 1,
                  now);
}

static void talk(struct puppet *puppet, unsigned frames)
{
    while (frames--) {
        act(puppet, ACT_TALK);
        pass(PERIOD);
    }
}

static void answer(struct puppet *puppet, enum verdict verdict)
{
    puppet->reply = verdict;
    act(puppet, ACT_ANSWER);
}

static void a_batch_runs_when_full_or_after_a_millisecond(void **state)
{
    const nanos start = now;
    for (unsigned i = 0; i < CALLS; i++)
        act(phone(i), ACT_TALK);
    pass(PERIOD);
    for (unsigned i = 0; i < CALLS; i++) {
        assert_int_equal(radio(i)->sent, 1);
        assert_int_equal(radio(i)->last_sent - start, i < CODEC_BATCH ? 0 : BATCH_WAIT);
    }
}

static void a_spurt_is_drained_and_its_last_group_filled(void **state)
{
    radio(0)->talker.unit = 201;
    phone(0)->group = 9;
    talk(radio(0), 9);
    act(radio(0), ACT_RELEASE);
    pass(SECOND);
    assert_string_equal(phone(0)->heard.uri, "sip:201@iwf.example");
    assert_int_equal(phone(0)->sent, 18);
    assert_int_equal(phone(0)->ends, 1);
    assert_int_equal(counters.values[FRAMES_IN], 9);
    assert_int_equal(board_spurts(board), 0);
}

static void only_gaps_within_a_spurt_count_as_concealed(void **state)
{
    talk(phone(0), 5);
    phone(0)->index += 2;
    pass(2 * PERIOD);
    talk(phone(0), 5);
    pass(SECOND);
    assert_int_equal(radio(0)->heard.unit, 9001);
    assert_int_equal(phone(0)->dismissed, VERDICT_SILENT);
    assert_int_equal(radio(0)->ends, 1);
    assert_int_equal(counters.values[FRAMES_CONCEALED], 2);
}

static void a_group_is_half_duplex_until_an_emergency(void **state)
{
    for (unsigned i = 0; i < 10; i++) {
        act(phone(0), ACT_TALK);
        talk(radio(0), 1);
    }
    assert_int_equal(phone(0)->begins, 0);
    assert_int_equal(counters.values[DROP_BUSY], 10);
    assert_int_equal(counters.values[SPURTS_REFUSED_BUSY], 1);
    act(phone(0), ACT_TALK); /* still waiting in a batch when it is cut off */
    radio(0)->talker.emergency = true;
    talk(radio(0), 3);
    assert_int_equal(phone(0)->dismissed, VERDICT_PREEMPTED);
    assert_int_equal(radio(0)->sent, 10);
    assert_int_equal(phone(0)->sent, 3);
    assert_true(phone(0)->heard.emergency);
}

static void a_prompt_reply_loses_no_word(void **state)
{
    talk(phone(0), 10);
    pass(150 * MILLISECOND);
    talk(radio(0), 10);
    assert_int_equal(radio(0)->grants, 1);
    assert_int_equal(phone(0)->sent, 10);
    assert_int_equal(counters.values[PACKETS_USED], 20);
}

static void words_wait_for_a_grant_and_a_denial_discards_them(void **state)
{
    phone(0)->reply = phone(1)->reply = VERDICT_PENDING;
    talk(radio(0), 15);
    act(radio(0), ACT_RELEASE);
    assert_int_equal(phone(0)->sent, 0);
    answer(phone(0), VERDICT_GRANTED);
    pass(SECOND);
    assert_int_equal(counters.values[FRAMES_IN], 15);

    talk(radio(1), 15);
    answer(phone(1), VERDICT_DENIED);
    phone(1)->reply = VERDICT_GRANTED;
    talk(radio(1), 50);
    assert_int_equal(phone(1)->sent + phone(1)->ends, 0);
    assert_int_equal(counters.values[FRAMES_DISCARDED], 15);
    assert_int_equal(counters.values[DROP_DENIED], 50);
    act(radio(1), ACT_RELEASE);
    talk(radio(1), 1);
    assert_int_equal(phone(1)->sent, 1);
}

static void past_the_limit_only_emergencies_are_admitted(void **state)
{
    board->admission.max_spurts = 10;
    for (unsigned i = 0; i < CALLS; i++) {
        phone(i)->talker.emergency = i >= 15;
        act(phone(i), ACT_TALK);
        assert_int_equal(phone(i)->verdict == VERDICT_GRANTED, i < 10 || (i >= 15 && i < 18));
    }
    assert_int_equal(counters.values[SPURTS_REFUSED_OVERLOAD], CALLS - 13);
}

static void measured_load_limits_admission(void **state)
{
    board->admission.frame_cost[FORMAT_AMRWB][FORMAT_IMBE] = 0.045F * PERIOD;
    for (unsigned i = 0; i < 10; i++)
        act(phone(i), ACT_TALK);
    for (unsigned i = 0; i < 20; i++)
        board_report_load(board, 3 * PERIOD / 10, PERIOD);
    act(phone(10), ACT_TALK);
    assert_int_equal(phone(10)->verdict, VERDICT_OVERLOAD);
    phone(10)->talker.emergency = true;
    act(phone(10), ACT_TALK);
    assert_int_equal(phone(10)->verdict, VERDICT_GRANTED);
}

static void whatever_legs_do_every_spurt_ends(void **state)
{
    uint64_t seed = 11;
    for (unsigned round = 0; round < 20000; round++) {
        const uint32_t luck = seeded_random(&seed), call = luck / 2 % 3;
        struct puppet *puppet = luck & 1 ? phone(call) : radio(call);
        puppet->talker.emergency = seeded_random(&seed) % 30 == 0;
        puppet->lost_key = seeded_random(&seed) % 50 == 0;
        puppet->reply = seeded_random(&seed) % 8 ? luck >> 8 & 1 : VERDICT_DENIED;
        const unsigned what = seeded_random(&seed) % 10;
        act(puppet, what < 2 ? ACT_RELEASE + what : ACT_TALK);
        pass(seeded_random(&seed) % 3 * (nanos)(luck >> 16) * 64);
        assert_false(phone(call)->leg.inbound && radio(call)->leg.inbound);
        assert_false(phone(call)->leg.outbound && radio(call)->leg.outbound);
    }
    pass(30 * SECOND);
    assert_true(counters.values[SPURTS] > 300);
    assert_int_equal(board_spurts(board), 0);
}

#define BOARD_TEST(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        BOARD_TEST(a_batch_runs_when_full_or_after_a_millisecond),
        BOARD_TEST(a_spurt_is_drained_and_its_last_group_filled),
        BOARD_TEST(only_gaps_within_a_spurt_count_as_concealed),
        BOARD_TEST(a_group_is_half_duplex_until_an_emergency),
        BOARD_TEST(a_prompt_reply_loses_no_word),
        BOARD_TEST(words_wait_for_a_grant_and_a_denial_discards_them),
        BOARD_TEST(past_the_limit_only_emergencies_are_admitted),
        BOARD_TEST(measured_load_limits_admission),
        BOARD_TEST(whatever_legs_do_every_spurt_ends),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
