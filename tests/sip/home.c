/* The gateway as the home RFSS of a group. */
#include "tests/sip/support/site.h"
#include "tests/support/command.h"

static void a_home_reaches_every_rfss_that_registered(void **state)
{
    struct site *site = *state;
    far_listen(&site->south, &(struct far_manner){.sdp = SOUTH_SDP});
    site_start(site, .home = true);
    struct far_dialog dialog;
    assert_status(server_calls(site, &dialog, CALL_BODY(SERVER_SDP, FROM_CONTROLLER)), 480);
    assert_contains(rfss_registers(&site->north, 3600), "g-s:3\r\n");
    const char *answer = server_calls(site, &dialog, CALL_BODY(SERVER_SDP, FROM_CONTROLLER));
    const char *to_north = far_await(&site->north, "INVITE " GROUP_AT(NORTH) " ");
    assert_string_equal(header_of(to_north, "Route"), "");
    const struct live_group north = site_cast(site, answer, to_north);

    /* South registers, and so joins, while the phone talks. */
    live_say(&north, SIDE_MCPTT, 0);
    assert_status(rfss_registers(&site->south, 3600), 200);
    offers_connect(site->group, SIDE_LMR, SOUTH_SDP, far_await(&site->south, "INVITE "));
    struct live_group south = north;
    south.at[SIDE_LMR] =
        rig_actor(site->rig, SIDE_LMR, site->group, &(struct station_config){.unit = 4712});
    rig_settle(site->rig);
    live_assert_heard(&north, SIDE_MCPTT, 0);

    recording_free(&south.at[SIDE_LMR]->heard);
    site_say(site, &north, SIDE_MCPTT);
    live_assert_heard(&south, SIDE_MCPTT, 0);

    /* North's radios hear south's own frames, under its own unit. */
    struct recording *at_north = &north.at[SIDE_LMR]->heard;
    recording_free(at_north);
    site_say(site, &south, SIDE_LMR);
    struct frame_list relayed = recording_join(at_north);
    assert_same_frames(&relayed, utterance(SIDE_LMR, 0), UTTERANCE_FRAMES);
    frame_list_free(&relayed);
    assert_int_equal(at_north->spurts[0].talker, 4712);

    /* The first to join leaves, and the other goes on. */
    assert_status(rfss_registers(&site->north, 0), 200);
    far_await(&site->north, "BYE ");
    site_say(site, &south, SIDE_MCPTT);
    far_hang_up(&site->server, &dialog);
    far_await(&site->south, "BYE ");
    site_finish(site);
}

static void a_reload_keeps_the_registrations(void **state)
{
    struct site *site = *state;
    site_start(site, .home = true, .group = "lmr_unit = 1");
    assert_status(rfss_registers(&site->north, 3600), 200);
    run_command("sed -i 's/^lmr_unit = 1$/lmr_unit = 2/' %s", site->rig->gateway.config.text);
    assert_int_equal(
        json_integer_value(json_object_get(rig_ask(site->rig, "reload"), "groups_changed")), 1);
    struct far_dialog dialog;
    assert_status(server_calls(site, &dialog, CALL_BODY(SERVER_SDP, FROM_CONTROLLER)), 200);

    /* A standby hangs up, and takes no call. */
    rig_ask(site->rig, "standby");
    far_await(&site->north, "BYE ");
    assert_status(rfss_calls(&site->north, &dialog, RADIO_SDP), 503);
    site_finish(site);
}

static void edit_group(struct site *site, const char *edit)
{
    run_command("sed -i '/^.group fire/,$ %s' %s", edit, site->rig->gateway.config.text);
    rig_ask(site->rig, "reload");
}

/* The radios have the key, and so reject clear voice. */
static void a_call_follows_a_reload_or_is_hung_up(void **state)
{
    struct site *site = *state;
    far_listen(&site->south, &(struct far_manner){.sdp = SOUTH_SDP});
    site_start(site, .home = true);
    edit_group(site, "s/^lmr_key = /lmr_key = clear\\n; /");
    assert_status(rfss_registers(&site->north, 3600), 200);
    assert_status(rfss_registers(&site->south, 3600), 200);
    struct far_dialog dialog;
    const char *answer = server_calls(site, &dialog, CALL_BODY(SERVER_SDP, FROM_CONTROLLER));
    const struct live_group north = site_cast(site, answer, far_await(&site->north, "INVITE "));
    offers_connect(site->group, SIDE_LMR, SOUTH_SDP, far_await(&site->south, "INVITE "));
    struct live_group south = north;
    south.at[SIDE_LMR] = rig_actor(site->rig, SIDE_LMR, site->group, NULL);
    far_await(&site->north, "ACK ");
    far_await(&site->south, "ACK ");

    edit_group(site, "{/^lmr_key = clear/{N;s/clear\\n; //}}");
    site_say(site, &north, SIDE_MCPTT);
    live_assert_heard(&south, SIDE_MCPTT, 0);
    assert_int_equal(far_count(&site->server, "BYE "), 0);

    edit_group(site, "s/^lmr_key = .*/&\\nmcptt_clear = yes/");
    far_await(&site->server, "BYE ");
    far_await(&site->north, "BYE ");
    far_await(&site->south, "BYE ");
    site_finish(site);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(a_home_reaches_every_rfss_that_registered),
        site_test(a_reload_keeps_the_registrations),
        site_test(a_call_follows_a_reload_or_is_hung_up),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
