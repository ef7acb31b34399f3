/* A call with more than two legs. */
#include "lib/lab/load/chance.h"
#include "tests/unit/datapath/call/puppet.h"

enum { FRAMES = 60, MOST_TAIL = 6 };

static void say(struct puppet *puppet, unsigned frames)
{
    for (unsigned i = 0; i < frames; i++) {
        act(puppet, ACT_TALK);
        pass(puppet->leg.type->format == FORMAT_TETRA ? PERIOD * 3 / 2 : PERIOD);
    }
}

static void stop(struct puppet *puppet)
{
    act(puppet, ACT_RELEASE);
    pass(SECOND);
}

static unsigned samples_of(const struct puppet *puppet)
{
    return puppet->leg.type->format == FORMAT_TETRA ? 240 : 160;
}

static void whoever_talks_all_others_hear_it_once(void **state)
{
    for (unsigned call = 0; call < 5; call++) {
        struct puppet *const legs[] = {phone(call), radio(call), add_link(call, FORMAT_IMBE),
                                       add_link(call, FORMAT_TETRA), add_link(call, FORMAT_TETRA)};
        struct puppet *talker = legs[call];
        say(talker, FRAMES);
        stop(talker);
        for (unsigned i = 0; i < ARRAY_SIZE(legs); i++) {
            const unsigned least = FRAMES * samples_of(talker) / samples_of(legs[i]);
            assert_int_equal(legs[i]->begins, i != call);
            assert_int_equal(legs[i]->ends, i != call);
            assert_in_range(legs[i]->sent, i == call ? 0 : least,
                            i == call ? 0 : least + MOST_TAIL);
        }
    }
}

static void each_codec_is_encoded_once_for_a_thousand_legs(void **state)
{
    static struct puppet *links[1000];
    for (unsigned i = 0; i < ARRAY_SIZE(links); i++)
        links[i] = add_link(0, i % 2 ? FORMAT_TETRA : FORMAT_IMBE);
    say(phone(0), FRAMES);
    stop(phone(0));
    for (unsigned i = 0; i < ARRAY_SIZE(links); i++) {
        assert_true(links[i]->sent >= FRAMES * 160 / samples_of(links[i]));
        assert_int_equal(links[i]->digest, i % 2 ? links[1]->digest : radio(0)->digest);
    }
    assert_int_equal(scheduler->batcher.frames[FORMAT_AMRWB][FORMAT_IMBE], radio(0)->sent);
    assert_int_equal(scheduler->batcher.frames[FORMAT_AMRWB][FORMAT_TETRA], radio(0)->sent);
}

/* Call 0 has no links. The others share its batches, and gain and lose some in mid-spurt. */
static void legs_come_and_go_without_changing_what_the_rest_hear(void **state)
{
    struct puppet *links[CALLS] = {0};
    for (unsigned frame = 0; frame < FRAMES; frame++) {
        for (unsigned call = 0; call < CALLS; call++) {
            act(phone(call), ACT_TALK);
            if (call && frame == call)
                links[call] = add_link(call, call % 2 ? FORMAT_TETRA : FORMAT_IMBE);
            if (call && frame == call + 30) {
                assert_in_range(links[call]->sent * samples_of(links[call]), 28 * 160, 31 * 160);
                remove_link(links[call]);
            }
        }
        pass(PERIOD);
    }
    for (unsigned call = 0; call < CALLS; call++) {
        assert_int_equal(radio(call)->sent, FRAMES);
        assert_int_equal(radio(call)->digest, radio(0)->digest);
    }
}

static void a_leg_that_refuses_drops_out_alone_and_joins_later(void **state)
{
    struct puppet *refusing = add_link(0, FORMAT_IMBE), *keyless = add_link(0, FORMAT_IMBE),
                  *slow = add_link(0, FORMAT_IMBE);
    refusing->reply = VERDICT_DENIED;
    slow->reply = VERDICT_PENDING;
    say(phone(0), 10);
    keyless->lost_key = true;
    say(phone(0), 10);
    assert_int_equal(refusing->sent + slow->sent, 0);
    assert_int_equal(keyless->sent, 10);

    answer(slow, VERDICT_GRANTED);
    refusing->reply = VERDICT_GRANTED;
    keyless->lost_key = false;
    say(phone(0), 80);
    assert_int_equal(phone(0)->verdict, VERDICT_GRANTED);
    assert_int_equal(radio(0)->sent, 100);
    assert_int_equal(slow->sent, 80);
    assert_in_range(refusing->sent, 49, 51);
    assert_in_range(keyless->sent, 10 + 39, 10 + 51);
}

static void the_talker_is_refused_only_if_every_leg_refuses(void **state)
{
    struct puppet *link = add_link(0, FORMAT_TETRA);
    radio(0)->reply = VERDICT_NO_KEY;
    say(phone(0), 10);
    assert_int_equal(phone(0)->verdict, VERDICT_GRANTED);
    answer(link, VERDICT_DENIED);
    assert_int_equal(phone(0)->dismissed, VERDICT_DENIED);
    assert_int_equal(scheduler_spurts(scheduler), 0);
}

static struct puppet *add_home(unsigned call)
{
    struct puppet *home = add_link(call, FORMAT_IMBE);
    home->leg.holds_floor = true;
    home->reply = VERDICT_PENDING;
    return home;
}

static void only_the_authority_gates_the_talker(void **state)
{
    for (unsigned call = 0; call < 2; call++) {
        struct puppet *home = add_home(call);
        say(phone(call), 10);
        assert_int_equal(phone(call)->verdict, VERDICT_PENDING);
        assert_int_equal(radio(call)->begins, 0);
        answer(home, call ? VERDICT_DENIED : VERDICT_GRANTED);
        stop(phone(call));
        assert_int_equal(phone(call)->grants, !call);
        assert_int_equal(radio(call)->sent >= 10, !call);
        assert_int_equal(radio(call)->begins, !call);
    }
}

/* It says that it has no answer, or says nothing at all, or is taken out of the call. */
static void an_authority_that_is_down_costs_the_others_no_speech(void **state)
{
    for (unsigned call = 0; call < 3; call++) {
        struct puppet *home = add_home(call);
        say(phone(call), FRAMES);
        act(phone(call), ACT_RELEASE);
        if (call == 0)
            answer(home, VERDICT_UNANSWERED);
        else if (call == 1)
            remove_link(home);
        pass(10 * SECOND);
        assert_int_equal(counters.values[FRAMES_IN], (call + 1) * FRAMES);
        assert_true(radio(call)->sent > 0);
        assert_int_equal(radio(call)->ends, 1);
    }
    assert_int_equal(counters.values[FRAMES_DISCARDED], 0);
}

static void a_link_that_leaves_takes_only_its_own_spurts(void **state)
{
    struct puppet *link = add_link(0, FORMAT_IMBE);
    phone(0)->reply = VERDICT_PENDING;
    phone(0)->leg.holds_floor = true;
    struct puppet *const talkers[] = {link, radio(0), link};
    for (unsigned i = 0; i < ARRAY_SIZE(talkers); i++) {
        say(talkers[i], 4);
        if (i < 2)
            act(talkers[i], ACT_RELEASE);
    }
    assert_int_equal(scheduler_spurts(scheduler), 3);
    phone(0)->reply = VERDICT_GRANTED;
    remove_link(link);
    pass(SECOND);
    assert_int_equal(counters.values[FRAMES_IN], 4);
    assert_int_equal(counters.values[FRAMES_DISCARDED], 8);
    assert_int_equal(scheduler_spurts(scheduler), 0);
}

static void legs_end_on_their_own_boundaries(void **state)
{
    radio(0)->group = 18;
    say(phone(0), 5);
    struct puppet *late = add_link(0, FORMAT_IMBE);
    late->group = 18;
    say(phone(0), 20);
    stop(phone(0));
    assert_int_equal(radio(0)->sent, 36);
    assert_int_equal(late->sent, 36);
    assert_int_equal(radio(0)->ends + late->ends, 2);
}

static void each_system_names_the_talker_in_its_own_way(void **state)
{
    struct puppet *p25 = add_link(0, FORMAT_IMBE), *tetra = add_link(0, FORMAT_TETRA);
    radio(0)->talker.unit = 4711;
    say(radio(0), 1);
    assert_string_equal(phone(0)->heard.uri, "sip:4711@iwf.example");
    assert_int_equal(p25->heard.unit, 4711);
    assert_int_equal(tetra->heard.unit, 9002);
    stop(radio(0));
    say(phone(0), 1);
    assert_int_equal(radio(0)->heard.unit, 9001);
    assert_int_equal(p25->heard.unit, 9002);
}

enum { MOST_LEGS = 6 };

static void act_at_random(struct chance *chance, unsigned call, struct puppet *legs[MOST_LEGS])
{
    static const enum verdict replies[] = {VERDICT_GRANTED, VERDICT_GRANTED, VERDICT_GRANTED,
                                           VERDICT_PENDING, VERDICT_DENIED,  VERDICT_UNANSWERED};
    const unsigned place = chance_within(chance, MOST_LEGS), what = chance_within(chance, 100);
    struct puppet *puppet = legs[place];
    if (!puppet) {
        legs[place] = add_link(call, what % 2 ? FORMAT_TETRA : FORMAT_IMBE);
        legs[place]->leg.holds_floor = what < 20;
        legs[place]->group = what % 3 ? 1 : 18;
    } else if (what < 4 && puppet->link) {
        remove_link(puppet);
        legs[place] = NULL;
    } else if (what < 16) {
        answer(puppet, replies[chance_within(chance, ARRAY_SIZE(replies))]);
    } else if (what < 24) {
        act(puppet, ACT_RELEASE);
    } else {
        puppet->lost_key = what < 27;
        puppet->talker.emergency = what > 97;
        act(puppet, ACT_TALK);
    }
}

/* Besides, a puppet fails the test if it is begun twice, or sent a frame outside a spurt. */
static void nothing_stays_stuck_whatever_the_legs_do(void **state)
{
    struct chance chance = chance_from(1);
    struct puppet *legs[CALLS][MOST_LEGS] = {0};
    for (unsigned call = 0; call < CALLS; call++) {
        legs[call][0] = phone(call);
        legs[call][1] = radio(call);
    }
    for (unsigned step = 0; step < 100000; step++) {
        const unsigned call = chance_within(&chance, CALLS);
        act_at_random(&chance, call, legs[call]);
        pass(chance_within(&chance, MILLISECOND / 4));
    }
    assert_true(counters.values[FRAMES_OUT] > 10000);
    pass(120 * SECOND);
    assert_int_equal(scheduler_spurts(scheduler), 0);
    for (unsigned call = 0; call < CALLS; call++) {
        assert_int_equal(calls[call]->outbound_count, 0);
        for (unsigned place = 0; place < MOST_LEGS; place++) {
            const struct puppet *puppet = legs[call][place];
            assert_false(puppet && (puppet->leg.inbound || puppet->leg.outbound));
        }
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SCHEDULER_TEST(whoever_talks_all_others_hear_it_once),
        SCHEDULER_TEST(each_codec_is_encoded_once_for_a_thousand_legs),
        SCHEDULER_TEST(legs_come_and_go_without_changing_what_the_rest_hear),
        SCHEDULER_TEST(a_leg_that_refuses_drops_out_alone_and_joins_later),
        SCHEDULER_TEST(the_talker_is_refused_only_if_every_leg_refuses),
        SCHEDULER_TEST(only_the_authority_gates_the_talker),
        SCHEDULER_TEST(an_authority_that_is_down_costs_the_others_no_speech),
        SCHEDULER_TEST(a_link_that_leaves_takes_only_its_own_spurts),
        SCHEDULER_TEST(legs_end_on_their_own_boundaries),
        SCHEDULER_TEST(each_system_names_the_talker_in_its_own_way),
        SCHEDULER_TEST(nothing_stays_stuck_whatever_the_legs_do),

    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
