/* The gateway as a controlling function, and before a radio system that has no SIP. */
#include "tests/sip/support/site.h"
#include "tests/support/command.h"

#define AFFILIATION(status)                                                                        \
    INFO(ID("request-uri", GROUP_ID) ID("calling-user-id", PHONE_ID))                              \
    PART("application/pidf+xml",                                                                   \
         "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" entity=\"" GROUP_ID "\" "                \
         "xmlns:m=\"urn:3gpp:ns:mcpttPresInfo:1.0\"><tuple id=\"" PHONE_ID "\"><status>" status    \
         "</status></tuple><m:p-id>7f3c</m:p-id></presence>")                                      \
    LAST_PART
#define FROM_MEMBER TYPE("prearranged") ID("request-uri", GROUP_ID) ID("calling-user-id", PHONE_ID)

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

static void a_removed_group_forgets_who_had_registered(void **state)
{
    struct site *site = *state;
    site->rig->setup.node_settings = "state = state.db";
    site_start(site, .home = true);
    assert_status(rfss_registers(&site->north, 3600), 200);
    site_await_group(site, "lmr", "home of 1");
    run_command("sed -i s/bee07.ad5.0002/bee07.ad5.0003/ %s", site->rig->gateway.config.text);
    rig_ask(site->rig, "reload");
    site_await_group(site, "lmr", "home of 0");
    rig_stop(site->rig);
    site_start(site, .home = true);
    site_await_group(site, "lmr", "home of 0");
    site_finish(site);
}

static void a_radio_at_a_fixed_address_calls_the_server(void **state)
{
    struct site *site = *state;
    struct lmr_config *lmr = &site->group->call.lmr;
    lmr->local.port = lmr->remote.port = 30000;
    site_start(site, .home = true,
               .group = "lmr_local = 198.18.0.1:30000\nlmr_remote = 198.18.0.3:30000");
    rig_ask(site->rig, "delete", "fire"); /* it must go back to listening */
    site_await(site, "sessions", 1);
    struct live_group call = {site->group,
                              {NULL, rig_actor(site->rig, SIDE_LMR, site->group, NULL)}};
    station_talk(call.at[SIDE_LMR]->station, utterance(SIDE_LMR, 1), site->rig->scenario.now);
    const char *invite = far_await(&site->server, "INVITE ");
    assert_contains(invite, "mc_implicit_request");
    offers_connect(site->group, SIDE_MCPTT, SERVER_SDP, invite);
    call.at[SIDE_MCPTT] = rig_actor(site->rig, SIDE_MCPTT, site->group, NULL);
    rig_settle(site->rig);
    site_say(site, &call, SIDE_MCPTT);
    struct far_dialog dialog = far_dialog_answered(invite);
    far_hang_up(&site->server, &dialog);
    site_await(site, "sip_dialogs", 0);
    assert_status(server_calls(site, &dialog, CALL_BODY(SERVER_SDP, FROM_CONTROLLER)), 200);
    rig_stop(site->rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(a_group_that_we_control_serves_its_affiliated_members),
        site_test(a_removed_group_forgets_who_had_registered),
        site_test(a_radio_at_a_fixed_address_calls_the_server),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
