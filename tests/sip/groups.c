/* Group calls between an MCPTT server and RFSS, from either side. */
#include "lib/lab/floor_phone.h"
#include "tests/sip/support/site.h"

static void the_server_calls_a_group_that_we_serve(void **state)
{
    struct site *site = *state;
    site_start(site, .home = false);
    const char *publish = far_await(&site->server, "PUBLISH sip:controlling@mc.example ");
    assert_string_equal(header_of(publish, "Expires"), "4294967295");
    assert_string_equal(header_of(publish, "P-Asserted-Identity"), "<" GATEWAY_ID ">");
    assert_contains(publish, ID("request-uri", GROUP_ID) ID("calling-user-id", GATEWAY_ID));
    assert_contains(publish, "<tuple id=\"" GATEWAY_ID "\"><status><affiliation ");
    assert_contains(far_await(&site->server, "SUBSCRIBE "), "pidf:tuple[@id=\"" GATEWAY_ID "\"]");
    site_await_group(site, "mcptt", "affiliated at mc");
    const char *registration = far_await(&site->north, "REGISTER sip:" NORTH " ");
    assert_string_equal(header_of(registration, "Contact"), "<" GROUP_AT("01.001.bee07.p25dr") ">");
    assert_contains(header_of(registration, "Via"), "UDP 01.001.bee07.p25dr");

    struct far_dialog dialog;
    const char *answer = server_calls(site, &dialog, CALL_BODY(SERVER_SDP, FROM_CONTROLLER));
    assert_status(answer, 200);
    assert_string_equal(header_of(answer, "Require"), "timer");
    assert_string_equal(header_of(answer, "Session-Expires"), "1800;refresher=uac");
    const char *invite = far_await(&site->north, "INVITE " GROUP_AT("p25dr") " ");
    assert_string_equal(header_of(invite, "Route"), "<sip:TIA-P25-Groupcall@" NORTH ";lr>");
    assert_string_equal(header_of(invite, "Priority"), "4;a");
    const struct live_group call = site_cast(site, answer, invite);
    offers_converse(site->rig, &call);

    /* An emergency comes and goes in mid-sentence. */
    live_say(&call, SIDE_MCPTT, 1);
    assert_status(far_ask(&site->server, &dialog, "INVITE", .type = MULTIPART,
                          .body = CALL_BODY(SERVER_SDP, FROM_CONTROLLER EMERGENCY("true"))),
                  200);
    assert_string_equal(header_of(far_await(&site->north, "INVITE "), "Priority"), "4;e");
    assert_status(far_ask(&site->server, &dialog, "INVITE", .type = MULTIPART,
                          .body = CALL_BODY(SERVER_SDP, FROM_CONTROLLER EMERGENCY("false"))),
                  200);
    assert_string_equal(header_of(far_await(&site->north, "INVITE "), "Priority"), "4;a");
    rig_settle(site->rig);
    live_assert_heard(&call, SIDE_MCPTT, 1);

    far_hang_up(&site->server, &dialog);
    far_await(&site->north, "BYE " GROUP_AT(NORTH) " ");
    site_await_rest(site);

    rig_ask(site->rig, "group", "remove", "fire");
    assert_string_equal(header_of(far_await(&site->server, "PUBLISH "), "Expires"), "0");
    assert_string_equal(header_of(far_await(&site->north, "REGISTER "), "Expires"), "0");
    rig_stop(site->rig);
}

static void an_rfss_calls_the_server_over_tcp_in_an_emergency(void **state)
{
    struct site *site = *state;
    site->server.tcp = true;
    site_start(site, .home = true);
    struct far_dialog dialog = group_dialog();
    const char *answer =
        far_ask(&site->north, &dialog, "INVITE", "Priority: 4;e\n", .body = RADIO_SDP);
    assert_status(answer, 200);
    const char *invite = far_await(&site->server, "INVITE sip:controlling@mc.example ");
    assert_contains(invite, TYPE("prearranged") ID("request-uri", GROUP_ID)
                                ID("calling-user-id", GATEWAY_ID) EMERGENCY("true"));
    assert_string_equal(header_of(invite, "Resource-Priority"), "mcpttp.15");
    assert_contains(header_of(invite, "Via"), "SIP/2.0/TCP");
    assert_null(strstr(invite, "isfocus"));
    const struct live_group call = site_cast(site, invite, answer);
    site_say(site, &call, SIDE_LMR);
    assert_string_equal(floor_phone_display(call.at[SIDE_MCPTT]->station)->talker, RADIO_ID);

    far_hang_up(&site->north, &dialog);
    far_await(&site->server, "BYE ");
    site_finish(site);
}

static void a_chat_group_is_joined_at_once_and_calls_the_radios_when_needed(void **state)
{
    struct site *site = *state;
    site_start(site, .group = "mcptt_session = chat\nlmr_hang_time = 2s");
    const char *join = far_await(&site->server, "INVITE ");
    assert_contains(join, TYPE("chat"));
    site_await_group(site, "in_call", "[\"mc\"]");
    assert_int_equal(far_count(&site->north, "INVITE "), 0);

    offers_connect(site->group, SIDE_MCPTT, SERVER_SDP, join);
    struct actor *phone = rig_actor(site->rig, SIDE_MCPTT, site->group, NULL);
    station_talk(phone->station, utterance(SIDE_MCPTT, 1), site->rig->scenario.now);
    offers_connect(site->group, SIDE_LMR, RADIO_SDP, far_await(&site->north, "INVITE "));
    const struct live_group call = {site->group,
                                    {phone, rig_actor(site->rig, SIDE_LMR, site->group, NULL)}};
    rig_settle(site->rig);
    site_say(site, &call, SIDE_MCPTT);

    far_await(&site->north, "BYE "); /* after the hang time */
    assert_int_equal(far_count(&site->server, "BYE "), 0);
    struct far_dialog dialog = far_dialog_answered(join);
    far_hang_up(&site->server, &dialog);
    assert_contains(far_await(&site->server, "INVITE "), TYPE("chat"));
    site_await_group(site, "in_call", "[\"mc\"]");
    rig_stop(site->rig);
    far_await(&site->server, "BYE ");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(the_server_calls_a_group_that_we_serve),
        site_test(an_rfss_calls_the_server_over_tcp_in_an_emergency),
        site_test(a_chat_group_is_joined_at_once_and_calls_the_radios_when_needed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
