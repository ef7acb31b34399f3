#include "tests/sip/support/site.h"

#include <signal.h>

#include "base/memory.h"

#define PATIENCE (30 * SECOND)

const char *site_host(struct site *site, unsigned host)
{
    return far_keep(&site->south, "%s.%u", site->network, host);
}

static void place(struct site *site, struct far *far, const char *name, unsigned host,
                  const char *contact)
{
    *far = (struct far){.rig = site->rig, .name = name, .contact = contact};
    snprintf(far->ip, sizeof(far->ip), "%s.%c", site->network, '0' + host);
    snprintf(far->next_hop, sizeof(far->next_hop), "%s.%d:5060", site->network, HOST_GATEWAY);
}

int site_set_up(void **state)
{
    struct site *site = *state = memory_zeroed(sizeof(*site));
    rig_set_up((void **)&site->rig);
    snprintf(site->network, sizeof(site->network), "127.%u.%u",
             (uint8_t)(1 + arc4random_uniform(254)), (uint8_t)arc4random());
    place(site, &site->server, "server", HOST_SERVER, PLAIN_CONTACT ";isfocus");
    place(site, &site->north, "north", HOST_NORTH, "<" GROUP_AT(NORTH) ">");
    place(site, &site->south, "south", HOST_SOUTH, "<" GROUP_AT(SOUTH) ">");
    rig_cast(site->rig, rig_group(site->rig)); /* a standing group, whose stations answer ARP */
    site->group = offers_group(site->rig, FLOOR_PARTICIPANT, false, false);
    return 0;
}

int site_tear_down(void **state)
{
    struct site *site = *state;
    process_stop(&site->proxy, SIGTERM, 5 * SECOND);
    far_free(&site->server);
    far_free(&site->north);
    far_free(&site->south);
    rig_tear_down((void **)&site->rig);
    free(site);
    return 0;
}

static const char *or_nothing(const char *text)
{
    return text ? text : "";
}

static const char *write_sections(struct site *site, const struct site_plan *plan)
{
    const char *net = site->network, *ping = plan->pings ? "200ms" : "0s";
    const char *server = plan->server_address ? plan->server_address
                                              : far_keep(&site->south, "%s:5060", site->server.ip);
    return far_keep(&site->south,
                    "[sip]\nlisten = %s.1:5060\nrfss = 01.%s.bee07\n%s\n"
                    "[mcptt mc]\naddress = %s\ntransport = %s\nping = %s\nfloor_key = floor1\n"
                    "controlling = sip:controlling@mc.example\nparticipating = "
                    "sip:participating@mc.example\n%s\n"
                    "[rfss north]\nid = " NORTH "\naddress = %s.3:5060\nping = %s\n%s\n"
                    "[rfss south]\nid = " SOUTH "\naddress = %s.4:5060\nping = 0s\n"
                    "[group fire]\nmcptt_id = " GROUP_ID
                    "\nlmr_group = bee07.ad5.0002\nlmr_key = %s\n"
                    "jitter_wait = 500ms\n%s\n%s\n",
                    net, plan->home ? "ad5" : "001", or_nothing(plan->sip), server,
                    strstr(or_nothing(plan->server), "tls_name") ? "tls"
                    : site->server.tcp                           ? "tcp"
                                                                 : "udp",
                    ping, or_nothing(plan->server), net, ping, or_nothing(plan->rfss), net,
                    *site->group->call.lmr.key ? site->group->call.lmr.key : "clear",
                    or_nothing(plan->group), or_nothing(plan->sections));
}

void site_open(struct site *site, const struct site_plan *plan)
{
    struct rig *rig = site->rig;
    if (!site->server.listener.pid)
        far_listen(&site->server, &(struct far_manner){.sdp = SERVER_SDP});
    if (!site->north.listener.pid && !plan->deaf_north)
        far_listen(&site->north, &(struct far_manner){.sdp = RADIO_SDP});
    site->group->call.lmr.role = plan->home ? LMR_HOME : LMR_SERVING;

    /* The lab writes the group's keys, but its section is as an operator would write it. */
    const struct lab_path keys = lab_gateway_file(&rig->gateway, "keys.ini"),
                          all_keys = lab_gateway_file(&rig->gateway, "all-keys.ini");
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    assert_int_equal(rename(keys.text, all_keys.text), 0);
    struct lab_gateway_setup setup = rig->setup;
    setup.group_count = 1;
    setup.other_sections = write_sections(site, plan);
    MUST(lab_gateway_configure(&rig->gateway, &setup, &error));
    assert_int_equal(rename(all_keys.text, keys.text), 0);

    scenario_detach(&rig->scenario);
    MUST(lab_gateway_start(&rig->gateway, &error));
    MUST(lab_gateway_join(&rig->gateway, &rig->scenario, &error));
}

void site_await(struct site *site, const char *member, json_int_t value)
{
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE;
    for (json_int_t now; (now = offers_status(site->rig, member)) != value;) {
        if (clock_read(CLOCK_MONOTONIC) > deadline)
            fail_msg("%s is still %lld, and not %lld", member, now, value);
        scenario_play(&site->rig->scenario, 50 * MILLISECOND);
    }
}

void site_await_group(struct site *site, const char *column, const char *text)
{
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE;
    for (;; scenario_play(&site->rig->scenario, 50 * MILLISECOND)) {
        const json_t *rows = json_object_get(rig_ask(site->rig, "sip", "groups"), "groups");
        char value[FAR_TEXT_MAX] = "";
        json_dumpb(json_object_get(json_array_get(rows, 0), column), value, sizeof(value) - 1,
                   JSON_ENCODE_ANY);
        if (strstr(value, text))
            return;
        if (clock_read(CLOCK_MONOTONIC) > deadline)
            fail_msg("%s is still %s, and not %s", column, value, text);
    }
}

void site_await_rest(struct site *site)
{
    enum { DEFAULT_PORTS = (65536 - 50000) / 2 };
    site_await(site, "sip_dialogs", 0);
    site_await(site, "sessions", 0);
    const json_t *status = site->rig->reply;
    assert_int_equal(json_integer_value(json_object_get(status, "free_ports")), DEFAULT_PORTS);
    assert_int_equal(json_integer_value(json_object_get(status, "calls")), 1);
    assert_int_equal(json_integer_value(json_object_get(status, "spurts")), 0);
}

void site_finish(struct site *site)
{
    site_await_rest(site);
    rig_stop(site->rig);
}

struct far_dialog server_dialog(void)
{
    return far_dialog("sip:controlling@mc.example", GATEWAY_ID, GATEWAY_ID);
}

struct far_dialog group_dialog(void)
{
    return far_dialog(GROUP_AT("p25dr"), GROUP_AT("p25dr"), GROUP_AT("p25dr"));
}

const char *server_calls(struct site *site, struct far_dialog *dialog, const char *body)
{
    *dialog = server_dialog();
    return far_ask(&site->server, dialog, "INVITE", "Supported: timer\n", MULTIPART, .body = body);
}

const char *rfss_calls(struct far *rfss, struct far_dialog *dialog, const char *sdp)
{
    *dialog = group_dialog();
    return far_ask(rfss, dialog, "INVITE", "Priority: 4;a\n", .body = sdp);
}

const char *rfss_registers(struct far *rfss, unsigned seconds)
{
    struct far_dialog dialog = group_dialog();
    return far_ask(rfss, &dialog, "REGISTER", .headers = far_keep(rfss, "Expires: %u\n", seconds));
}

struct live_group site_cast(struct site *site, const char *to_server, const char *to_rfss)
{
    offers_connect(site->group, SIDE_MCPTT, SERVER_SDP, to_server);
    offers_connect(site->group, SIDE_LMR, RADIO_SDP, to_rfss);
    return rig_cast(site->rig, site->group);
}

void site_say(struct site *site, const struct live_group *call, enum side from)
{
    live_say(call, from, 0);
    rig_settle(site->rig);
    live_assert_heard(call, from, 0);
}
