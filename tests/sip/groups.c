/* Group calls between an MCPTT server and RFSSs, in each role and direction. */
#include "lib/lab/floor_phone.h"
#include "tests/sip/support/site.h"

#define AFFILIATION(status)                                                                        \
    INFO(ID("request-uri", GROUP_ID) ID("calling-user-id", PHONE_ID))                              \
    PART("application/pidf+xml",                                                                   \
         "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" entity=\"" GROUP_ID "\" "                \
         "xmlns:m=\"urn:3gpp:ns:mcpttPresInfo:1.0\"><tuple id=\"" PHONE_ID "\"><status>" status    \
         "</status></tuple><m:p-id>7f3c</m:p-id></presence>")                                      \
    LAST_PART
#define FROM_MEMBER TYPE("prearranged") ID("request-uri", GROUP_ID) ID("calling-user-id", PHONE_ID)

static void say(struct site *site, const struct live_group *call, enum side from)
{
    live_say(call, from, 0);
    rig_settle(site->rig);
    live_assert_heard(call, from, 0);
}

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
    say(site, &call, SIDE_LMR);
    assert_string_equal(floor_phone_display(call.at[SIDE_MCPTT]->station)->talker, RADIO_ID);

    far_hang_up(&site->north, &dialog);
    far_await(&site->server, "BYE ");
    site_finish(site);
}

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
    say(site, &north, SIDE_MCPTT);
    live_assert_heard(&south, SIDE_MCPTT, 0);

    /* North's radios hear south's own frames, under its own unit. */
    struct recording *at_north = &north.at[SIDE_LMR]->heard;
    recording_free(at_north);
    say(site, &south, SIDE_LMR);
    struct frame_list relayed = recording_join(at_north);
    assert_same_frames(&relayed, utterance(SIDE_LMR, 0), UTTERANCE_FRAMES);
    frame_list_free(&relayed);
    assert_int_equal(at_north->spurts[0].talker, 4712);

    /* The first to join leaves, and the other goes on. */
    assert_status(rfss_registers(&site->north, 0), 200);
    far_await(&site->north, "BYE ");
    say(site, &south, SIDE_MCPTT);
    far_hang_up(&site->server, &dialog);
    far_await(&site->south, "BYE ");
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
    station_talk(phone->station, utterance(SIDE_MCPTT, 1), site->rig->scene.now);
    offers_connect(site->group, SIDE_LMR, RADIO_SDP, far_await(&site->north, "INVITE "));
    const struct live_group call = {site->group,
                                    {phone, rig_actor(site->rig, SIDE_LMR, site->group, NULL)}};
    rig_settle(site->rig);
    say(site, &call, SIDE_MCPTT);

    far_await(&site->north, "BYE "); /* after the hang time */
    assert_int_equal(far_count(&site->server, "BYE "), 0);
    struct far_dialog dialog = far_dialog_answered(join);
    far_hang_up(&site->server, &dialog);
    assert_contains(far_await(&site->server, "INVITE "), TYPE("chat"));
    site_await_group(site, "in_call", "[\"mc\"]");
    rig_stop(site->rig);
    far_await(&site->server, "BYE ");
}

static const char *send_event(struct site *site, const char *method, const char *expires,
                              const char *body)
{
    struct far_dialog dialog = server_dialog();
    return far_ask(&site->server, &dialog, method,
                   far_keep(&site->server, "Event: presence\nExpires: %s\n", expires), MULTIPART,
                   .body = body);
}

static void a_group_that_we_control_serves_its_affiliated_members(void **state)
{
    struct site *site = *state;
    site->server.contact = PLAIN_CONTACT;
    site->group->call.floor.role = FLOOR_SERVER;
    site->rig->setup.node_settings = "state = state.db";
    const struct site_plan plan = {.home = true, .group = "mcptt_role = controlling"};
    site_open(site, &plan);
    struct far_dialog dialog;
    assert_contains(server_calls(site, &dialog, CALL_BODY(SERVER_SDP, FROM_MEMBER)),
                    "Warning: 399 iwf.example \"120 ");
    const char *affiliation = AFFILIATION("<m:affiliation client=\"urn:uuid:7\"/>");
    assert_status(send_event(site, "PUBLISH", "3600", affiliation), 423);
    assert_status(send_event(site, "PUBLISH", "4294967295", affiliation), 200);
    assert_status(send_event(site, "SUBSCRIBE", "4294967295", affiliation), 200);
    const char *notify = far_await(&site->server, "NOTIFY ");
    assert_contains(notify, "client=\"urn:uuid:7\"");
    assert_contains(notify, ">7f3c</p-id>");
    assert_status(rfss_registers(&site->north, 3600), 200);

    /* Both are remembered across a restart. */
    rig_stop(site->rig);
    site_open(site, &plan);
    const char *answer = server_calls(site, &dialog, CALL_BODY(SERVER_SDP, FROM_MEMBER));
    assert_contains(header_of(answer, "Contact"), ";isfocus");
    const char *to_north = far_await(&site->north, "INVITE ");
    const struct live_group call = site_cast(site, answer, to_north);
    offers_converse(site->rig, &call);
    dialog = far_dialog_answered(to_north);
    far_hang_up(&site->north, &dialog);
    far_await(&site->server, "BYE ");

    assert_status(rfss_calls(&site->north, &dialog, RADIO_SDP), 200);
    const char *invite = far_await(&site->server, "INVITE sip:participating@mc.example ");
    assert_contains(invite, ID("request-uri", PHONE_ID));
    assert_contains(invite, ID("calling-group-id", GROUP_ID));
    far_hang_up(&site->north, &dialog);
    assert_status(send_event(site, "PUBLISH", "0", AFFILIATION("")), 200);
    assert_status(rfss_calls(&site->north, &dialog, RADIO_SDP), 606);
    site_finish(site);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(the_server_calls_a_group_that_we_serve),
        site_test(an_rfss_calls_the_server_over_tcp_in_an_emergency),
        site_test(a_home_reaches_every_rfss_that_registered),
        site_test(a_chat_group_is_joined_at_once_and_calls_the_radios_when_needed),
        site_test(a_group_that_we_control_serves_its_affiliated_members),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
