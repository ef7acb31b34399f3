/* Groups with further radio links. */
#include "lib/lab/voice.h"
#include "tests/calls/support/rig.h"
#include "tests/support/command.h"

/* The phone, the group's own radio, and then one link of each kind. */
enum { FIRST_LINK = 2, LEGS = FIRST_LINK + LMR_KIND_COUNT };

static struct lab_group *add_link(struct rig *rig, const struct lab_group *group,
                                  enum lmr_kind kind)
{
    struct lab_group *link = rig_group_of(rig, kind);
    link->link_of = group->call.name;
    return link;
}

static bool has_tetra(unsigned leg)
{
    return leg == FIRST_LINK + LMR_TETRA || leg == FIRST_LINK + LMR_TETRA_ISI;
}

static void assert_heard(struct rig *rig, const struct lab_group *groups, unsigned talker,
                         unsigned leg, const struct frame_list *said)
{
    const enum side side = leg ? SIDE_LMR : SIDE_MCPTT;
    const struct lab_group *group = &groups[leg ? leg - 1 : 0];
    if (leg == talker) {
        assert_int_equal(rig_hear(rig, side, group)->heard.count, 0);
        return;
    }
    const struct heard_spurt *heard = rig_hear_spurt(rig, side, group);
    if (leg && talker && has_tetra(leg) == has_tetra(talker))
        assert_same_frames(&heard->speech, said, said->count);
    else
        assert_intelligible(&heard->speech, said, 0.75);
    if (leg && talker && !has_tetra(leg) && !has_tetra(talker))
        assert_int_equal(heard->talker, RIG_UNIT);
}

/* Every leg has a key of its own. Each group has another talker, so their batches are mixed. */
static void whoever_talks_all_the_others_hear_it(void **state)
{
    struct rig *rig = *state;
    struct clip clip;
    struct frame_list tetra;
    MUST(voice_decode(&clip, utterance(SIDE_MCPTT, 0), &error));
    MUST(voice_encode(&tetra, &clip, &(struct voice_coding){.format = FORMAT_TETRA}, &error));
    tetra.count -= tetra.count % 2; /* a radio sends whole slots */
    struct lab_group *groups[LEGS];
    const struct frame_list *said[LEGS];
    for (unsigned talker = 0; talker < LEGS; talker++) {
        groups[talker] = rig_group(rig);
        for (enum lmr_kind kind = 0; kind < LMR_KIND_COUNT; kind++)
            add_link(rig, groups[talker], kind);
        const enum side side = talker ? SIDE_LMR : SIDE_MCPTT;
        said[talker] = has_tetra(talker) ? &tetra : utterance(side, talker);
        rig_talk(rig, side, &groups[talker][talker ? talker - 1 : 0], NULL, said[talker]);
    }
    rig_replay(rig);
    assert_int_equal(rig_drops(rig), 0);
    for (unsigned talker = 0; talker < LEGS; talker++)
        for (unsigned leg = 0; leg < LEGS; leg++)
            assert_heard(rig, groups[talker], talker, leg, said[talker]);
    frame_list_free(&tetra);
    clip_free(&clip);
}

static void a_home_that_never_answers_costs_the_others_no_speech(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = rig_group(rig);
    add_link(rig, group, LMR_P25_ISSI)->call.lmr.role = LMR_SERVING;
    rig_talk(rig, SIDE_MCPTT, group, NULL, utterance(SIDE_MCPTT, 0));
    rig_replay(rig);
    assert_int_equal(rig_counter(rig, FRAMES_DISCARDED), 0);
    assert_int_equal(rig_counter(rig, FRAMES_IN), utterance(SIDE_MCPTT, 0)->count);
    assert_true(rig_hear_spurt(rig, SIDE_LMR, group)->speech.count > UTTERANCE_FRAMES / 2);
}

static void reload(struct rig *rig)
{
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    rig_ask(rig, "reload");
}

static json_t *shown_link(struct rig *rig, const char *name)
{
    return json_object_get(json_object_get(rig_ask(rig, "call", "show", "lab0"), "links"), name);
}

static void a_reload_adds_and_removes_links_in_mid_spurt(void **state)
{
    struct rig *rig = *state;
    const struct live_group live = rig_cast(rig, rig_group(rig));
    struct actor *kept = rig_actor(rig, SIDE_LMR, add_link(rig, live.group, LMR_P25_DFSI), NULL);
    struct actor *late = rig_actor(rig, SIDE_LMR, add_link(rig, live.group, LMR_TETRA), NULL);
    rig->setup.group_count--;
    rig_start(rig);
    struct frame_list speech = utterance_repeated(SIDE_MCPTT, 0, 100);
    struct station *phone = live.at[SIDE_MCPTT]->station;
    station_talk(phone, &speech, rig->scenario.now);
    rig_await_frames(rig, kept, 10);

    rig->setup.group_count++;
    reload(rig);
    rig_await_frames(rig, late, 20);
    assert_non_null(shown_link(rig, "lab2"));
    rig->setup.group_count--;
    reload(rig);
    assert_null(shown_link(rig, "lab2"));

    speech.count = phone->next_frame + 40;
    rig_settle(rig);
    rig_stop(rig);
    assert_int_equal(rig_counter(rig, SPURTS), 1);
    assert_heard_live(&live.at[SIDE_LMR]->heard, &speech);
    assert_heard_live(&kept->heard, &speech);
    assert_int_equal(late->station->figures.packets_rejected, 0);
    frame_list_free(&speech);
}

static void a_link_follows_its_group_to_a_new_call(void **state)
{
    struct rig *rig = *state;
    struct live_group live = rig_cast(rig, rig_group(rig));
    struct lab_group *link = add_link(rig, live.group, LMR_P25_ISSI);
    link->call.lmr.key[0] = '\0';
    live.at[SIDE_LMR] = rig_actor(rig, SIDE_LMR, link, NULL);
    rig_start(rig);
    live.group->call.dscp = 34;
    reload(rig);
    live_say(&live, SIDE_LMR, 0);
    rig_settle(rig);
    live_assert_heard(&live, SIDE_LMR, 0);
    assert_int_equal(
        json_integer_value(json_object_get(rig_ask(rig, "counters", "lab0"), "spurts")), 1);
    assert_contains(json_string_value(json_object_get(shown_link(rig, "lab1"), "warning")),
                    "in clear");
    rig_ask(rig, "group", "remove", "lab0");
    reload(rig);
    assert_non_null(shown_link(rig, "lab1"));
    rig_stop(rig);
}

static void a_link_cannot_take_the_port_of_a_group_from_the_socket(void **state)
{
    struct rig *rig = *state;
    const struct lab_group *group = rig_cast(rig, rig_group(rig)).group;
    rig_start(rig);
    struct lab_group *rival = rig_group(rig);
    rig_add_lmr_key(rig, rival);
    rig_add_group(rig, rival);
    rival->link_of = group->call.name;
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    struct error error;
    assert_null(
        lab_gateway_ask(&rig->gateway, (const char *[]){"reload", NULL}, &rig->scenario, &error));
    assert_contains(error.text, "[link lab1]");
    assert_contains(error.text, "198.18.0.1:40001 is already used by group lab1");
    assert_null(shown_link(rig, "lab1"));
    rig_stop(rig);
}

#define LINK(group, port)                                                                          \
    "[link spare]\ngroup = " group "\nlmr = tetra\nlmr_local = 198.18.0.1:" port                   \
    "\nlmr_remote = 198.18.0.4:32000\n"

static void check_names_what_is_wrong_with_a_link(void **state)
{
    static const struct {
        const char *section, *printed;
    } cases[] = {
        {LINK("lab0", "32000") "lmr_key = clear\n",
         "link spare: carries the speech of the encrypted group lab0 in clear"},
        {LINK("lab0", "32000"), "[link spare] lmr_key: is missing: name a key, or write clear"},
        {LINK("lab0", "32000") "lmr_key = radio0\n", "there is no [srtp radio0]"},
        {LINK("lab9", "32000") "lmr_key = clear\n", "there is no [group lab9]"},
        {LINK("lab0", "40000") "lmr_key = clear\n", "198.18.0.1:40000 is already the lmr_local of"},
        {LINK("lab0", "32000") "lmr_key = clear\nlmr_frames = 3\nmcptt_mode = 1\n", "mcptt_mode"},
        {LINK("lab1", "32000") "lmr_key = clear\n", "encrypted end to end"},
        {LINK("lab2", "32000") "lmr_key = clear\n", "takes no links"},
        {"[link spare]\ngroup = lab0\nlmr_key = clear\n", "a link needs both its addresses"},
    };
    struct rig *rig = *state;
    rig_group(rig);
    rig_group(rig)->call.carriage = CARRY_END_TO_END;
    struct lmr_config *by_sdp = &rig_group(rig)->call.lmr;
    by_sdp->local = by_sdp->remote = (struct endpoint){0};
    for (unsigned i = 0; i < ARRAY_SIZE(cases); i++) {
        rig->setup.other_sections = cases[i].section;
        MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
        const char *printed =
            run_command("crossband check -c %s 2>&1; echo status $?", rig->gateway.config.text);
        assert_contains(printed, cases[i].printed);
        assert_contains(printed, i ? "status 1" : "status 0");
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(whoever_talks_all_the_others_hear_it),
        rig_test(a_home_that_never_answers_costs_the_others_no_speech),
        rig_test(a_reload_adds_and_removes_links_in_mid_spurt),
        rig_test(a_link_follows_its_group_to_a_new_call),
        rig_test(a_link_cannot_take_the_port_of_a_group_from_the_socket),
        rig_test(check_names_what_is_wrong_with_a_link),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
