/* Calls that go wrong leave nothing behind. */
#include "tests/sip/support/raw_peer.h"

#define CALL CALL_BODY(SERVER_SDP, FROM_CONTROLLER)
#define RINGS (&(struct far_manner){.status = 180})

static void begin_server_call(struct site *site, struct far_dialog *dialog)
{
    *dialog = server_dialog();
    far_begin(&site->server, dialog,
              &(struct far_request){"INVITE", .type = MULTIPART, .body = CALL});
}

static void a_cancel_reaches_the_other_side(void **state)
{
    struct site *site = *state;
    far_listen(&site->north, RINGS);
    far_listen(&site->server, RINGS);
    site_start(site, .sip = "ring_time = 2s");
    struct far_dialog dialog = server_dialog();
    assert_status(
        far_ask(&site->server, &dialog, "INVITE", .type = MULTIPART, .body = CALL, .cancel = true),
        487);
    far_await(&site->north, "CANCEL ");
    site_await_rest(site);
    dialog = group_dialog();
    assert_status(far_ask(&site->north, &dialog, "INVITE", .body = RADIO_SDP, .cancel = true), 487);
    far_await(&site->server, "CANCEL ");
    site_await_rest(site);

    assert_status(server_calls(site, &dialog, CALL), 480); /* nobody picks up */
    far_await(&site->north, "CANCEL ");
    site_finish(site);
}

static void a_serving_rfss_yields_in_glare(void **state)
{
    struct site *site = *state;
    far_listen(&site->north, RINGS);
    site_start(site, .home = false);
    struct far_dialog server, north;
    begin_server_call(site, &server);
    far_await(&site->north, "INVITE ");
    const char *to_north = rfss_calls(&site->north, &north, RADIO_SDP);
    far_await(&site->north, "CANCEL ");
    const struct live_group call = site_cast(site, far_finish(&site->server, &server), to_north);
    live_say(&call, SIDE_LMR, 0);
    rig_settle(site->rig);
    live_assert_heard(&call, SIDE_LMR, 0);
    far_hang_up(&site->north, &north);
    site_finish(site);
}

static void a_home_prevails_in_glare_and_a_participant_yields(void **state)
{
    struct site *site = *state;
    far_listen(&site->north, RINGS);
    far_listen(&site->server, RINGS);
    site_start(site, .home = true);
    struct far_dialog server, north = group_dialog();
    far_begin(&site->north, &north, &(struct far_request){"INVITE", .body = RADIO_SDP});
    far_await(&site->server, "INVITE ");
    assert_status(server_calls(site, &server, CALL), 200);
    far_await(&site->server, "CANCEL ");
    assert_status(far_finish(&site->north, &north), 200);
    far_hang_up(&site->server, &server);
    site_await_rest(site);

    begin_server_call(site, &server);
    const char *ours = far_await(&site->north, "INVITE ");
    assert_contains(rfss_calls(&site->north, &north, RADIO_SDP), "TIA-P25-ISSI-28");
    assert_string_not_equal(header_of(ours, "Call-ID"), north.call_id);
    assert_status(rfss_registers(&site->north, 0), 200);
    assert_status(far_finish(&site->server, &server), 480);
    site_finish(site);
}

static void a_lost_ack_ends_the_call(void **state)
{
    struct site *site = *state;
    site_start(site, .sip = "t1 = 40ms");
    struct far_dialog dialog = server_dialog();
    assert_status(
        far_ask(&site->server, &dialog, "INVITE", .type = MULTIPART, .body = CALL, .no_ack = true),
        200);
    far_await(&site->server, "BYE ");
    far_await(&site->north, "BYE ");
    site_finish(site);
}

static void our_lost_ack_is_repeated_and_a_200_that_crosses_a_cancel_gets_a_bye(void **state)
{
    struct site *site = *state;
    struct raw_peer north = raw_peer_open(site, &site->north);
    site_start(site, .deaf_north = true);
    struct far_dialog dialog = server_dialog();
    far_begin(&site->server, &dialog,
              &(struct far_request){"INVITE", .type = MULTIPART, .body = CALL, .cancel = true});
    const char *invite = raw_peer_await(&north, "INVITE ", "");
    raw_peer_respond(&north, invite, 180, NULL);
    raw_peer_respond(&north, raw_peer_await(&north, "CANCEL ", ""), 200, NULL);
    raw_peer_respond(&north, invite, 200, RADIO_SDP);
    raw_peer_await(&north, "ACK ", "");
    raw_peer_respond(&north, raw_peer_await(&north, "BYE ", ""), 200, NULL);
    assert_status(far_finish(&site->server, &dialog), 487);

    begin_server_call(site, &dialog);
    invite = raw_peer_await(&north, "INVITE ", "");
    for (unsigned i = 0; i < 2; i++) {
        raw_peer_respond(&north, invite, 200, RADIO_SDP);
        raw_peer_await(&north, "ACK ", header_of(invite, "Call-ID"));
    }
    assert_status(far_finish(&site->server, &dialog), 200);
    far_hang_up(&site->server, &dialog);
    raw_peer_respond(&north, raw_peer_await(&north, "BYE ", ""), 200, NULL);
    raw_peer_close(&north);
    site_finish(site);
}

static void a_peer_that_restarts_or_vanishes_in_mid_spurt_leaves_nothing(void **state)
{
    struct site *site = *state;
    site_start(site, .sip = "t1 = 40ms", .pings = true);
    struct far_dialog first, second;
    assert_status(server_calls(site, &first, CALL), 200);
    const char *invite = far_await(&site->north, "INVITE ");
    const char *answer = server_calls(site, &second, CALL);
    assert_string_equal(header_of(far_await(&site->server, "BYE "), "Call-ID"), first.call_id);
    assert_int_equal(far_count(&site->north, "BYE "), 0);

    const struct live_group call = site_cast(site, answer, invite);
    struct frame_list speech = utterance_repeated(SIDE_LMR, 0, 20);
    station_talk(call.at[SIDE_LMR]->station, &speech, site->rig->scenario.now);
    rig_await_frames(site->rig, call.at[SIDE_MCPTT], 10);
    far_vanish(&site->north);
    assert_string_equal(header_of(far_await(&site->server, "BYE "), "Call-ID"), second.call_id);
    site_await_rest(site);
    assert_status(server_calls(site, &first, CALL), 480);

    far_listen(&site->north, &(struct far_manner){.sdp = RADIO_SDP});
    far_await(&site->north, "REGISTER ");
    far_vanish(&site->server);
    site_await_group(site, "mcptt", "unknown at mc");
    far_listen(&site->server, &(struct far_manner){.sdp = SERVER_SDP});
    far_await(&site->server, "PUBLISH ");
    site_finish(site);
    frame_list_free(&speech);
}

static void sessions_are_refreshed_or_else_end(void **state)
{
    struct site *site = *state;
    far_listen(&site->server,
               &(struct far_manner){422, "Min-SE: 3\n", SERVER_SDP, .second_time = true});
    site_start(site, .server = "session_expires = 2s");
    struct far_dialog north, server = server_dialog();
    assert_status(rfss_calls(&site->north, &north, RADIO_SDP), 200);
    assert_string_equal(header_of(far_await(&site->server, "INVITE "), "Session-Expires"), "2");
    assert_string_equal(header_of(far_await(&site->server, "INVITE "), "Session-Expires"), "3");
    assert_contains(header_of(far_await(&site->server, "INVITE "), "To"), ";tag=far");
    far_hang_up(&site->north, &north);
    site_await_rest(site);

    assert_status(
        far_ask(&site->server, &server, "INVITE", "Session-Expires: 1\n", MULTIPART, .body = CALL),
        422);
    server = server_dialog();
    assert_status(
        far_ask(&site->server, &server, "INVITE", "Allow: UPDATE\n", MULTIPART, .body = CALL), 200);
    assert_string_equal(header_of(far_await(&site->server, "UPDATE "), "Session-Expires"),
                        "2;refresher=uac");
    const char *granted =
        far_ask(&site->server, &server, "UPDATE",
                .headers = "Supported: timer\nSession-Expires: 2;refresher=uac\n");
    assert_string_equal(header_of(granted, "Session-Expires"), "2;refresher=uac");
    assert_string_equal(header_of(far_await(&site->server, "BYE "), "Call-ID"), server.call_id);
    site_finish(site);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(a_cancel_reaches_the_other_side),
        site_test(a_serving_rfss_yields_in_glare),
        site_test(a_home_prevails_in_glare_and_a_participant_yields),
        site_test(a_lost_ack_ends_the_call),
        site_test(our_lost_ack_is_repeated_and_a_200_that_crosses_a_cancel_gets_a_bye),
        site_test(a_peer_that_restarts_or_vanishes_in_mid_spurt_leaves_nothing),
        site_test(sessions_are_refreshed_or_else_end),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
