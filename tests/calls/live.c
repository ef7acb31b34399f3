/* The running daemon on memif, with stations that answer it and an operator at crossbandctl. */
#include <signal.h>

#include "lib/lab/phone.h"
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"

static void both_roles_converse_on_a_vlan_through_a_router(void **state)
{
    struct rig *rig = *state;
    rig->setup.node_settings = "workers = 2";
    rig->setup.port_settings = "address = 198.18.0.1/24\nvlan = 42\ngateway = 198.18.0.254";
    rig->scenario.vlan = 42;
    assert_true(ip_from_text("198.18.0.254", &rig->scenario.router));
    assert_true(ip_from_text("203.0.113.2", &rig->addresses.phone));
    assert_true(ip_from_text("203.0.113.3", &rig->addresses.radio));
    struct live_group calls[2];
    for (enum lmr_role role = LMR_HOME; role <= LMR_SERVING; role++) {
        struct lab_group *group = rig_group(rig);
        group->call.lmr.role = role;
        group->p25.algorithm = role == LMR_HOME ? P25_AES_256 : P25_DES;
        calls[role] = rig_cast(rig, group);
    }
    /* The gateway holds the phone's first words until the grant. */
    calls[LMR_SERVING].at[SIDE_LMR]->station->config.answer_delay = 300 * MILLISECOND;
    rig_start(rig);

    for (enum side from = 0; from < SIDE_COUNT; from++) {
        for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
            live_say(&calls[i], from, i);
        rig_settle(rig);
        for (size_t i = 0; i < ARRAY_SIZE(calls); i++)
            live_assert_heard(&calls[i], from, i);
    }
    rig_stop(rig);
    assert_int_equal(rig_counter(rig, FRAMES_DISCARDED), 0);
    assert_int_equal(calls[LMR_HOME].at[SIDE_LMR]->station->figures.spurts_granted, 1);
}

/* Some servers send each member all of the group's voice, its own included. */
static void send_back(struct rig *rig, const struct mcptt_config *mcptt)
{
    struct frame_path back = {.destination_mac = rig->scenario.gateway_mac,
                              .source_mac = scenario_mac,
                              .source = mcptt->remote,
                              .destination = mcptt->local};
    for (struct walk at = walk_to(&rig->scenario.received, &mcptt->remote); walk_next(&at);) {
        uint8_t frame[FRAME_MAX];
        rig->scenario.link->send(rig->scenario.link, frame,
                                 frame_build_udp(frame, &back, at.frame.payload, at.frame.size));
    }
}

static void neither_an_echo_nor_a_denied_talker_is_heard(void **state)
{
    struct rig *rig = *state;
    const struct live_group echoed = rig_cast(rig, rig_group(rig));
    struct lab_group *serving = rig_group(rig);
    serving->call.lmr.role = LMR_SERVING;
    const struct live_group denied = rig_cast(rig, serving);
    denied.at[SIDE_LMR]->station->config.denies = true;
    rig_start(rig);

    live_say(&echoed, SIDE_LMR, 0);
    live_say(&denied, SIDE_MCPTT, 0);
    rig_settle(rig);
    send_back(rig, &echoed.group->call.mcptt);
    rig_settle(rig);
    rig_stop(rig);

    assert_int_equal(echoed.at[SIDE_LMR]->heard.count, 0);
    assert_int_equal(rig_counter(rig, DROP_LOOP),
                     echoed.at[SIDE_MCPTT]->station->figures.frames_heard);
    assert_int_equal(denied.at[SIDE_LMR]->heard.count, 0);
    assert_int_not_equal(rig_counter(rig, SPURTS_DENIED), 0);
}

/* But for what a stall of the machine makes late. */
static void assert_nothing_dropped(struct rig *rig, const struct live_group *live)
{
    const json_t *counters = rig_ask(rig, "counters", live->group->call.name);
    for (enum counter reason = 0; reason < COUNTER_COUNT; reason++)
        if (counter_is_drop(reason) && reason != DROP_LATE && reason != DROP_QUEUE_FULL &&
            json_integer_value(json_object_get(counters, counter_name(reason))))
            fail_msg("%s has %s", live->group->call.name, counter_name(reason));
}

/* The two steady calls talk on for as long as the operator works. */
static void keys_and_groups_change_under_live_calls(void **state)
{
    struct rig *rig = *state;
    struct live_group steady[SIDE_COUNT];
    struct frame_list speeches[SIDE_COUNT];
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        steady[from] = rig_cast(rig, rig_group(rig));
        speeches[from] = utterance_repeated(from, 0, 100);
        utterance(from, 1); /* coding it later would hold the others up */
    }
    const struct live_group added = rig_cast(rig, rig_group(rig));
    rig->setup.group_count--;
    rig_start(rig);
    for (enum side from = 0; from < SIDE_COUNT; from++)
        station_talk(steady[from].at[from]->station, &speeches[from], rig->scenario.now);
    rig_await_frames(rig, steady[SIDE_LMR].at[SIDE_MCPTT], 5);

    rig_add_gmk(rig, "added", added.group);
    rig_add_lmr_key(rig, added.group);
    rig_add_group(rig, added.group);
    live_say(&added, SIDE_MCPTT, 1);
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        struct lab_group next = *steady[from].group;
        next.gmk.id += 0x100;
        next.gmk.key[0] ^= 1;
        struct station *phone = steady[from].at[SIDE_MCPTT]->station;
        if (from == SIDE_LMR) /* whichever end listens must have the key first */
            phone_change_gmk(phone, &next.gmk);
        rig_add_gmk(rig, from == SIDE_LMR ? "next-up" : "next-down", &next);
        if (from == SIDE_MCPTT)
            phone_change_gmk(phone, &next.gmk);
        rig_ask(rig, "key", "remove", steady[from].group->call.name);
    }
    rig_await_frames(rig, added.at[SIDE_LMR], UTTERANCE_FRAMES);
    rig_ask(rig, "group", "remove", added.group->call.name);
    live_say(&added, SIDE_LMR, 1);
    scenario_play(&rig->scenario, 300 * MILLISECOND);

    for (enum side from = 0; from < SIDE_COUNT; from++)
        speeches[from].count = steady[from].at[from]->station->next_frame;
    station_answer(added.at[SIDE_LMR]->station, false, rig->scenario.now);
    rig_settle(rig);
    for (enum side from = 0; from < SIDE_COUNT; from++)
        assert_nothing_dropped(rig, &steady[from]);
    rig_stop(rig);

    live_assert_heard(&added, SIDE_MCPTT, 1);
    assert_int_equal(added.at[SIDE_MCPTT]->heard.count, 0);
    assert_int_not_equal(rig_counter(rig, DROP_UNKNOWN_PORT), 0);
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        assert_int_equal(steady[from].at[!from]->station->figures.packets_rejected, 0);
        assert_heard_live(&steady[from].at[!from]->heard, &speeches[from]);
        frame_list_free(&speeches[from]);
    }
}

/* A listener rejects whatever is not under its key, so no clear voice follows the loss. */
static void a_group_that_loses_its_key_falls_silent_and_says_why(void **state)
{
    struct rig *rig = *state;
    struct live_group calls[SIDE_COUNT];
    struct frame_list speeches[SIDE_COUNT];
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        calls[from] = rig_cast(rig, rig_group(rig));
        speeches[from] = utterance_repeated(from, 0, 100);
        calls[from].at[from]->station->config.impatient = true;
    }
    rig_start(rig);
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        const struct call_config *call = &calls[from].group->call;
        const struct station *listener = calls[from].at[!from]->station;
        station_talk(calls[from].at[from]->station, &speeches[from], rig->scenario.now);
        rig_await_frames(rig, calls[from].at[!from], 10);
        rig_ask(rig, "key", "remove", from == SIDE_MCPTT ? call->lmr.key : call->name);

        const json_t *shown = rig_ask(rig, "call", "show", call->name);
        assert_contains(json_string_value(json_object_get(shown, "problem")),
                        from == SIDE_MCPTT ? call->lmr.key : "no active GMK");
        scenario_play(&rig->scenario, 100 * MILLISECOND);
        const uint64_t heard = listener->figures.frames_heard;
        speeches[from].count = calls[from].at[from]->station->next_frame + P25_SUPERFRAME;
        rig_settle(rig);
        assert_int_equal(listener->figures.frames_heard, heard);
        assert_int_equal(listener->figures.packets_rejected, 0);
        frame_list_free(&speeches[from]);
    }
    rig_stop(rig);
    assert_true(rig_counter(rig, DROP_NO_SEND_KEY) >= SIDE_COUNT * P25_SUPERFRAME);
}

static void no_nonce_returns_after_a_crash(void **state)
{
    struct rig *rig = *state;
    enum { LIVES = 2, FRAMES = 2 * P25_SUPERFRAME };
    struct live_group calls[SIDE_COUNT];
    struct frame_list speeches[SIDE_COUNT];
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        calls[from] = rig_cast(rig, rig_group(rig));
        speeches[from] = *utterance(from, 0);
        speeches[from].count = FRAMES;
    }
    for (unsigned life = 0; life < LIVES; life++) {
        rig_start(rig);
        for (enum side from = 0; from < SIDE_COUNT; from++)
            station_talk(calls[from].at[from]->station, &speeches[from], rig->scenario.now);
        rig_settle(rig);
        process_stop(&rig->gateway.process, SIGKILL, NEVER);
        rig->gateway.process.status = EXIT_DONE; /* as planned */
    }
    const struct capture *output = &rig->scenario.received;
    assert_true(assert_srtp_indexes_differ(output, &rig->addresses.phone) >= LIVES * FRAMES);
    assert_true(assert_p25_mis_differ(output, &rig->addresses.radio) >= LIVES * 2);
    assert_true(calls[SIDE_MCPTT].at[SIDE_LMR]->station->figures.frames_heard >= LIVES * FRAMES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(both_roles_converse_on_a_vlan_through_a_router),
        rig_test(neither_an_echo_nor_a_denied_talker_is_heard),
        rig_test(keys_and_groups_change_under_live_calls),
        rig_test(a_group_that_loses_its_key_falls_silent_and_says_why),
        rig_test(no_nonce_returns_after_a_crash),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
