/* Reloads and key commands under calls that are talking, or that SDP has set up. */
#include "tests/calls/support/offers.h"
#include "tests/support/command.h"

#define E2EE_SDP                                                                                   \
    PHONE_HEAD "m=audio 7000 RTP/SAVP 97\r\na=rtpmap:97 X-P25-IMBE/8000\r\na=fmtp:97 e2ee=1\r\n"
#define CLEAR_PHONE_SDP PHONE_HEAD "m=audio 7000 RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\n"
#define CLEAR_TETRA_SDP RADIO_HEAD "m=audio 8000 RTP/AVP 99\r\na=rtpmap:99 TETRA/8000\r\n"

/* With the rig's groups as they now are. */
static void reload(struct rig *rig)
{
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    rig_ask(rig, "reload");
}

/* Two groups, one talking each way until `end_talks`. */
struct talks {
    struct live_group from[SIDE_COUNT];
    struct frame_list speeches[SIDE_COUNT];
};

static void begin_talks(struct rig *rig, struct talks *talks)
{
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        talks->from[side] = rig_cast(rig, rig_group(rig));
        talks->speeches[side] = utterance_repeated(side, 0, 100);
    }
    rig_start(rig);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        station_talk(talks->from[side].at[side]->station, &talks->speeches[side],
                     rig->scenario.now);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        rig_await_frames(rig, talks->from[side].at[!side], 5);
}

/* Each listener must have heard all, in one spurt, under the keys that it began with. */
static void end_talks(struct rig *rig, struct talks *talks)
{
    for (enum side side = 0; side < SIDE_COUNT; side++)
        talks->speeches[side].count = talks->from[side].at[side]->station->next_frame + 40;
    rig_settle(rig);
    rig_stop(rig);
    assert_int_equal(rig_counter(rig, DROP_NO_SEND_KEY) + rig_counter(rig, DROP_LMR_NO_KEY), 0);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        const struct actor *listener = talks->from[side].at[!side];
        assert_int_equal(listener->station->figures.packets_rejected, 0);
        assert_int_equal(listener->heard.count, 1);
        assert_heard_live(&listener->heard, &talks->speeches[side]);
        frame_list_free(&talks->speeches[side]);
    }
}

static void a_refused_reload_changes_no_key(void **state)
{
    struct rig *rig = *state;
    struct talks talks;
    begin_talks(rig, &talks);
    struct lab_group *extra = rig_group(rig);
    rig_add_lmr_key(rig, extra);
    rig_add_group(rig, extra);

    /* Only the last of the checks finds that the socket's group has these ports. */
    snprintf(extra->call.name, sizeof(extra->call.name), "rival");
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        rig->groups[side].gmk.id += 0x100;
        rig->groups[side].p25.key[0] ^= 1;
    }
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    struct error error;
    assert_null(
        lab_gateway_ask(&rig->gateway, (const char *[]){"reload", NULL}, &rig->scenario, &error));
    assert_contains(error.text, "is already used by group lab2");
    end_talks(rig, &talks);
}

static void keys_that_are_given_again_cut_no_spurt(void **state)
{
    struct rig *rig = *state;
    struct talks talks;
    begin_talks(rig, &talks);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        rig_add_lmr_key(rig, &rig->groups[side]);
        rig_add_gmk(rig, rig->groups[side].call.name, &rig->groups[side]);
    }
    reload(rig); /* they are the file's again */
    rig_group(rig)->p25.id = rig->groups[SIDE_MCPTT].p25.id;
    rig_group(rig)->p25.id = rig->groups[SIDE_LMR].p25.id;
    reload(rig);
    run_command("sed -i 's/^.gmk /&new-/' %s", lab_gateway_file(&rig->gateway, "keys.ini").text);
    rig_ask(rig, "reload");
    end_talks(rig, &talks);
}

static void rename_link_keys(struct rig *rig)
{
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    run_command("sed -Ei 's/\\b(radio|floor)[0-9]/new-&/' %s %s", rig->gateway.config.text,
                lab_gateway_file(&rig->gateway, "keys.ini").text);
    rig_ask(rig, "reload");
    rig_add_lmr_key(rig,
                    &(struct lab_group){.call.lmr = {.key = "spare"}}); /* ends the old names */
}

static void a_key_that_is_renamed_with_its_group_cuts_no_spurt(void **state)
{
    struct rig *rig = *state;
    struct talks talks;
    begin_talks(rig, &talks);
    rename_link_keys(rig);
    end_talks(rig, &talks);
}

static void renamed_srtp_and_floor_keys_cut_no_spurt_of_a_call_by_sdp(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = rig_group_of(rig, LMR_TETRA);
    lab_group_add_floor(group, FLOOR_SERVER);
    group->call.jitter_wait = 500 * MILLISECOND;
    group->call.mcptt.local.port = group->call.mcptt.remote.port = 0;
    offers_start(rig);
    struct lab_group connected = *group;
    offers_connect(&connected, SIDE_MCPTT, PHONE_SDP PHONE_FLOOR,
                   offers_ask(rig, PHONE_SDP PHONE_FLOOR, "offer", "one", "lab0"));
    const struct live_group call = rig_cast(rig, &connected);
    struct frame_list speech = utterance_repeated(SIDE_MCPTT, 0, 100);
    station_talk(call.at[SIDE_MCPTT]->station, &speech, rig->scenario.now);
    rig_await_frames(rig, call.at[SIDE_LMR], 5);
    rename_link_keys(rig);
    speech.count = call.at[SIDE_MCPTT]->station->next_frame + 40;
    rig_settle(rig);
    rig_stop(rig);
    assert_int_equal(rig_counter(rig, DROP_FLOOR_UNKNOWN_KEY), 0);
    assert_int_equal(call.at[SIDE_LMR]->heard.count, 1);
    assert_true(3 * call.at[SIDE_LMR]->station->figures.frames_heard >= 2 * speech.count);
    frame_list_free(&speech);
}

static void make_lmr_clear(struct lab_group *group)
{
    memset(group->call.lmr.key, 0, sizeof(group->call.lmr.key));
}

static void give_lmr_key(struct lab_group *group)
{
    snprintf(group->call.lmr.key, sizeof(group->call.lmr.key), "fresh");
}

/* The radio, which has the key, rejects clear voice. */
static void assert_encrypted_to_radio(struct rig *rig, struct lab_group group, const char *to_phone,
                                      const char *to_radio)
{
    offers_connect(&group, SIDE_MCPTT, PHONE_SDP, to_phone);
    offers_connect(&group, SIDE_LMR, RADIO_SDP, to_radio);
    const struct live_group call = rig_cast(rig, &group);
    offers_converse(rig, &call);
    rig_stop(rig);
}

static void a_running_call_takes_its_groups_new_key(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = offers_group(rig, FLOOR_NONE, false, false);
    make_lmr_clear(group);
    offers_start(rig);
    const char *to_radio = offers_ask(rig, PHONE_SDP, "offer", "one", "lab0");
    const char *to_phone = offers_ask(rig, RADIO_SDP, "answer", "one");
    give_lmr_key(group);
    reload(rig);
    assert_encrypted_to_radio(rig, *group, to_phone, to_radio);
}

static void an_offer_that_awaits_its_answer_takes_it_too(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = offers_group(rig, FLOOR_NONE, false, false);
    make_lmr_clear(group);
    offers_start(rig);
    const char *to_radio = offers_ask(rig, PHONE_SDP, "offer", "one", "lab0");
    give_lmr_key(group);
    group->call.lmr.payload_type = 101; /* which comes too late for this offer */
    reload(rig);
    group->call.lmr.payload_type = 100;
    assert_encrypted_to_radio(rig, *group, offers_ask(rig, RADIO_SDP, "answer", "one"), to_radio);
}

static void clear_radios_and_an_old_floor_key_are_shut_out(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = offers_group(rig, FLOOR_SERVER, false, false);
    offers_start(rig);
    const char *to_radio = offers_ask(rig, PHONE_SDP PHONE_FLOOR, "offer", "one", "lab0");
    const char *to_phone = offers_ask(rig, RADIO_SDP, "answer", "one");
    group->settings = "lmr_accept_clear = no";
    group->spk.key[0] ^= 1;
    snprintf(group->call.floor.key, sizeof(group->call.floor.key), "fresh");
    reload(rig);
    offers_connect(group, SIDE_MCPTT, PHONE_SDP PHONE_FLOOR, to_phone);
    offers_connect(group, SIDE_LMR, RADIO_SDP, to_radio);
    make_lmr_clear(group);
    const struct live_group call = rig_cast(rig, group);
    for (enum side from = 0; from < SIDE_COUNT; from++) {
        live_say(&call, from, 0);
        rig_settle(rig);
    }
    rig_stop(rig);
    assert_int_equal(call.at[SIDE_MCPTT]->station->figures.spurts_granted, 1);
    assert_int_equal(call.at[SIDE_MCPTT]->station->figures.frames_heard, 0);
    assert_int_not_equal(rig_counter(rig, DROP_LMR_CLEAR), 0);
}

/* A call with one side set up, and an edit to the file, which has only its group. */
static const struct change {
    const char *before, *edit;
    const char *side, *sdp; /* with no SDP, our offer awaits its answer */
    enum { OF_GROUP, PRIVATE } kind;
    enum { ENDED, KEPT } kept;
} changes[] = {
#define PHONE_CALLS(edit) "", edit, "mcptt", PHONE_SDP
#define RADIO_CALLS(edit) "", edit, "lmr", RADIO_SDP
#define TO_CLEAR "s/^mcptt_clear = .*/mcptt_clear = yes/"
#define FROM_CLEAR "s/^mcptt_clear = .*/mcptt_clear = no/"
#define ADD(line) "s/^mcptt_id = .*/&\\n" line "/"
#define NEW_ID "s/^mcptt_id = sip:/&other-/"
#define NEW_GROUP "s/^lmr_group = .*/lmr_group = bee07.ad5.0777/"
#define TETRA "s/^lmr = .*/lmr = tetra/;s/^lmr_payload = .*/lmr_payload = 99/;"
    {PHONE_CALLS(NEW_ID), OF_GROUP, ENDED},
    {"", NEW_ID, "mcptt", NULL, OF_GROUP, ENDED},
    {RADIO_CALLS(NEW_ID), OF_GROUP, KEPT},
    {RADIO_CALLS(NEW_GROUP), OF_GROUP, ENDED},
    {"", NEW_GROUP, "lmr", NULL, OF_GROUP, ENDED},
    {PHONE_CALLS(NEW_GROUP), OF_GROUP, KEPT},
    {PHONE_CALLS(TO_CLEAR), OF_GROUP, ENDED},
    {TO_CLEAR, FROM_CLEAR, "mcptt", CLEAR_PHONE_SDP, OF_GROUP, ENDED},
    {TO_CLEAR, FROM_CLEAR, "mcptt", NULL, OF_GROUP, ENDED},
    {TO_CLEAR ";" ADD("mcptt_profile = avp"), FROM_CLEAR, "mcptt", CLEAR_PHONE_SDP, OF_GROUP, KEPT},
    {"", ADD("e2ee = forbid"), "mcptt", E2EE_SDP, OF_GROUP, ENDED},
    {PHONE_CALLS(ADD("e2ee = forbid")), OF_GROUP, KEPT},
    {PHONE_CALLS("s/^carriage = .*/carriage = end-to-end/"), OF_GROUP, ENDED},
    {PHONE_CALLS(ADD("floor = server\\nfloor_key = clear")), OF_GROUP, ENDED},
    {TETRA "s/^lmr_key = .*/lmr_key = clear/", "s/^lmr_key = .*/lmr_key = radio1/", "lmr",
     CLEAR_TETRA_SDP, OF_GROUP, ENDED},
    {PHONE_CALLS("/^.group /,$d"), OF_GROUP, ENDED},
    {RADIO_CALLS(NEW_ID ";" NEW_GROUP), PRIVATE, KEPT},
    {RADIO_CALLS("s/^lmr_group = bee07/lmr_group = bee08/"), PRIVATE, ENDED},
    {TO_CLEAR, FROM_CLEAR, "mcptt", CLEAR_PHONE_SDP, PRIVATE, ENDED},
};

static void edit_and_reload(struct rig *rig, const char *edit)
{
    run_command("sed -i '%s' %s", edit, rig->gateway.config.text);
    rig_ask(rig, "reload");
}

static void a_call_ends_when_its_terms_no_longer_hold(void **state)
{
    struct rig *rig = *state;
    offers_group(rig, FLOOR_NONE, false, false);
    rig_group_of(rig, LMR_TETRA); /* for its key */
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    MUST(lab_gateway_start(&rig->gateway, &error));
    for (const struct change *change = changes; change < changes + ARRAY_SIZE(changes); change++) {
        MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
        run_command("sed -i '/^.group lab1/,$d' %s", rig->gateway.config.text);
        edit_and_reload(rig, change->before);
        const char *side = !strcmp(change->side, "lmr") ? "--side=lmr" : "--side=mcptt";
        if (change->kind == PRIVATE)
            offers_ask(rig, change->sdp, "offer", "one", "lab0", side, "--chat",
                       "--mcptt-user=sip:phone@mc.example", "--lmr-unit=4711");
        else
            offers_ask(rig, change->sdp, "offer", "one", "lab0", side, "--chat");
        edit_and_reload(rig, change->edit);
        if (offers_status(rig, "sessions") != change->kept)
            fail_msg("row %td: the call was %s", change - changes, change->kept ? "ended" : "kept");
        if (change->kept)
            offers_ask(rig, NULL, "delete", "one");
    }
    rig_stop(rig);
}

static void a_group_that_is_removed_takes_its_calls_at_once(void **state)
{
    struct rig *rig = *state;
    struct lab_group *group = offers_group(rig, FLOOR_NONE, false, false);
    offers_start(rig);
    for (unsigned round = 0; round < 3; round++) {
        offers_ask(rig, PHONE_SDP, "offer", "one", "lab0");
        rig_ask(rig, "group", "remove", "lab0");
        rig_add_group(rig, group);
        offers_refuse(rig, "unknown_call", RADIO_SDP, "answer", "one");
    }
    rig_stop(rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(a_refused_reload_changes_no_key),
        rig_test(keys_that_are_given_again_cut_no_spurt),
        rig_test(a_key_that_is_renamed_with_its_group_cuts_no_spurt),
        rig_test(renamed_srtp_and_floor_keys_cut_no_spurt_of_a_call_by_sdp),
        rig_test(a_running_call_takes_its_groups_new_key),
        rig_test(an_offer_that_awaits_its_answer_takes_it_too),
        rig_test(clear_radios_and_an_old_floor_key_are_shut_out),
        rig_test(a_call_ends_when_its_terms_no_longer_hold),
        rig_test(a_group_that_is_removed_takes_its_calls_at_once),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
