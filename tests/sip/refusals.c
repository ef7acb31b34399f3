/* What the gateway refuses, and how it says why. */
#include <arpa/inet.h>
#include <poll.h>
#include <unistd.h>

#include "lib/proto/sip/body.h"
#include "tests/sip/support/raw_peer.h"
#include "tests/support/command.h"

#define IMBE_E2EE                                                                                  \
    PHONE_HEAD "m=audio 7000 RTP/SAVP 96\r\na=rtpmap:96 X-P25-IMBE/8000\r\na=fmtp:96 "             \
               "e2ee=1\r\n" PHONE_FLOOR
#define FOR_GROUP(name) TYPE("prearranged") ID("calling-group-id", "sip:" name "@mc.example")
#define OTHER_GROUP(name, number, settings)                                                        \
    "[group " name "]\nmcptt_id = sip:" name "@mc.example\nlmr_group = bee07.ad5." number          \
    "\nlmr_key = clear\n" settings "\n"

static void calls_are_refused_with_their_warning_codes(void **state)
{
    static const struct {
        const char *body, *status, *warning;
    } cases[] = {
        {CALL_BODY(SERVER_SDP, FOR_GROUP("nobody")), " 404 ", "\"113 "},
        {CALL_BODY(IMBE_E2EE, FROM_CONTROLLER), " 488 ",
         "\"310 LMR end-to-end encryption not permitted\""},
        {CALL_BODY(SERVER_SDP, FOR_GROUP("sealed")), " 488 ",
         "\"301 LMR end-to-end encryption required\""},
        {CALL_BODY(SERVER_SDP, FOR_GROUP("passed")), " 488 ", "\"302 LMR codec required\""},
        {CALL_BODY(PHONE_SDP, FROM_CONTROLLER), " 488 ", "floor control"},
        {CALL_BODY("v=9 \"x\"\r\n", FROM_CONTROLLER), " 400 ", "399 iwf.example \""},
        {CALL_BODY(SERVER_SDP, "<open>"), " 400 ", "mcptt-info"},
        {PART("application/sdp", SERVER_SDP), " 400 ", "boundary"},
        {PART("application/sdp", SERVER_SDP) LAST_PART, " 403 ", "\"199 "},
        {INFO(FROM_CONTROLLER) LAST_PART, " 488 ", "SDP"},
        {CALL_BODY(SERVER_SDP, TYPE("private") ID("request-uri", RADIO_ID)), " 403 ", "\"107 "},
    };
    struct site *site = *state;
    far_listen(&site->north, &(struct far_manner){.status = 404});
    site_start(site, .server = "warn_e2ee_forbidden = 310", .group = "e2ee = forbid",
               .sections = OTHER_GROUP("sealed", "3", "carriage = end-to-end")
                   OTHER_GROUP("passed", "4", "carriage = pass-through"));
    struct far_dialog dialog;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        const char *response = server_calls(site, &dialog, cases[i].body);
        assert_contains(response, cases[i].status);
        assert_contains(header_of(response, "Warning"), cases[i].warning);
    }
    assert_int_equal(far_count(&site->north, "INVITE "), 0);
    assert_status(server_calls(site, &dialog, CALL_BODY(SERVER_SDP, FROM_CONTROLLER)), 404);
    far_await(&site->north, "INVITE ");
    far_await(&site->north, "REGISTER "); /* in case the home has forgotten us */
    site->server.contact = PLAIN_CONTACT;
    assert_contains(server_calls(site, &dialog, CALL_BODY(SERVER_SDP, FROM_CONTROLLER)), "\"104 ");

    assert_contains(rfss_calls(&site->south, &dialog, RADIO_SDP),
                    "Warning: 399 01.001.bee07.p25dr \"TIA-P25-ISSI-21:");
    assert_status(rfss_registers(&site->north, 60), 404);
    assert_status(rfss_calls(&site->north, &dialog, PHONE_SDP), 606);
    site_finish(site);
}

static void only_peers_are_served(void **state)
{
    struct site *site = *state;
    site_start(site, .home = true);
    struct far_dialog dialog = server_dialog();
    assert_contains(header_of(far_ask(&site->server, &dialog, .method = "OPTIONS"), "Allow"),
                    "UPDATE");
    dialog = group_dialog();
    assert_contains(header_of(far_ask(&site->north, &dialog, .method = "OPTIONS"), "Allow"),
                    "REGISTER");
    assert_status(far_ask(&site->north, &dialog, .method = "PUBLISH"), 405);
    assert_status(far_ask(&site->north, &dialog, .method = "BYE"), 481);
    assert_status(far_ask(&site->north, &dialog, "OPTIONS", .headers = "Require: 100rel\n"), 420);

    assert_status(rfss_calls(&site->north, &dialog, RADIO_SDP), 200);
    assert_status(far_ask(&site->south, &dialog, .method = "BYE"), 403);
    snprintf(site->south.ip, sizeof(site->south.ip), "%s", site_host(site, HOST_OTHER));
    struct far_dialog strangers;
    assert_status(rfss_calls(&site->south, &strangers, RADIO_SDP), 403);
    assert_status(rfss_registers(&site->south, 60), 403);
    far_hang_up(&site->north, &dialog);
    site_finish(site);
}

static const char *options(struct far *far, const char *protocol, const char *rest)
{
    const unsigned number = arc4random();
    return far_keep(far,
                    "OPTIONS sip:p25dr SIP/2.0\r\nVia: SIP/2.0/%s " NORTH ";branch=z9hG4bK%u\r\n"
                    "From: <sip:p25dr>;tag=1\r\nTo: <sip:p25dr>\r\nCall-ID: %u\r\n%s",
                    protocol, number, number, rest);
}

static int connect_from(struct site *site, unsigned host)
{
    const int descriptor = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    struct sockaddr_in address = {AF_INET, .sin_addr = {inet_addr(site_host(site, host))}};
    assert_int_equal(bind(descriptor, (struct sockaddr *)&address, sizeof(address)), 0);
    address = (struct sockaddr_in){AF_INET, htons(5060),
                                   .sin_addr = {inet_addr(site_host(site, HOST_GATEWAY))}};
    assert_int_equal(connect(descriptor, (struct sockaddr *)&address, sizeof(address)), 0);
    return descriptor;
}

static unsigned count_closed(struct pollfd *connections, unsigned count)
{
    return (unsigned)poll(connections, count, 0);
}

static void strangers_hold_few_connections(void **state)
{
    enum { PEERS = 40, STRANGERS = 50, KEPT = 32 };
    struct site *site = *state;
    site_start(site, .home = true);
    struct pollfd all[PEERS + STRANGERS], *strangers = all + PEERS;
    for (unsigned i = 0; i < ARRAY_SIZE(all); i++)
        all[i] = (struct pollfd){connect_from(site, i < PEERS ? HOST_NORTH : HOST_OTHER),
                                 .events = POLLIN};
    for (unsigned tries = 0; tries < 3000 && count_closed(strangers, STRANGERS) < STRANGERS - KEPT;
         tries++)
        scenario_play(&site->rig->scenario, 10 * MILLISECOND);
    rig_ask(site->rig, "status");
    assert_int_equal(count_closed(strangers, STRANGERS), STRANGERS - KEPT);
    assert_int_equal(count_closed(all, PEERS), 0);
    for (unsigned i = 0; i < ARRAY_SIZE(all); i++)
        close(all[i].fd);
    site_finish(site);
}

/* Returns what the gateway says before it closes the connection, or answers. */
static const char *send_over_tcp(struct site *site, const char *text)
{
    const int descriptor = connect_from(site, HOST_NORTH);
    send(descriptor, text, strlen(text), MSG_NOSIGNAL);
    assert_int_equal(poll(&(struct pollfd){descriptor, .events = POLLIN}, 1, 30000), 1);
    char reply[64] = "";
    recv(descriptor, reply, sizeof(reply) - 1, 0);
    close(descriptor);
    return far_keep(&site->north, "%s", reply);
}

static void malformed_and_oversized_messages_are_refused(void **state)
{
    struct site *site = *state;
    struct far *far = &site->north;
    struct raw_peer north = raw_peer_open(site, far);
    site_start(site, .sip = "max_message = 8192", .deaf_north = true, .home = true);
    raw_peer_send(&north, options(far, "UDP", "CSeq: 1 INVITE\r\n\r\n"));
    assert_status(raw_peer_await(&north, "SIP/2.0 ", ""), 400);
    raw_peer_send(&north,
                  options(far, "UDP", "CSeq: 1 OPTIONS\r\nContent-Length: 99\r\n\r\nshort"));
    assert_status(raw_peer_await(&north, "SIP/2.0 ", ""), 400);
    const char *large = far_keep(far, "CSeq: 7 OPTIONS\r\nContent-Length: 9000\r\n\r\n%09000d", 0);
    raw_peer_send(&north, options(far, "UDP", large));
    assert_null(strstr(send_over_tcp(site, options(far, "TCP", large)), " 200 "));
    assert_null(strstr(
        send_over_tcp(site, options(far, "TCP", far_keep(far, "Subject: %020000d", 0))), " 200 "));

    /* Every way of cutting a request short, and of spoiling one of its octets. */
    char *invite = (char *)far_keep(
        far,
        "INVITE " GROUP_AT("p25dr") " SIP/2.0\r\nVia: SIP/2.0/UDP " NORTH
                                    ":9;branch=z9hG4bK0000\r\n"
                                    "From: <sip:p25dr>;tag=1\r\nTo: "
                                    "<sip:bee07ad5ffff@p25dr>\r\nCall-ID: 1\r\nCSeq: 1 INVITE\r\n"
                                    "Priority: 4;\r\nContent-Type: " MULTIPART "\r\n\r\n%s",
        PART("application/sdp", RADIO_SDP) LAST_PART);
    char *branch = strstr(invite, "0000");
    for (size_t i = 0; invite[i]; i++) {
        memcpy(branch, (char[]){'a' + i % 26, 'a' + i / 26}, 2);
        const char kept = invite[i];
        invite[i] = "\0\xff;\n"[i % 4];
        raw_peer_send(&north, invite);
        invite[i] = kept;
        if (i % 16 == 0)
            scenario_play(&site->rig->scenario, 5 * MILLISECOND);
    }
    const char *good = options(far, "UDP", "CSeq: 2 OPTIONS\r\n\r\n");
    rig_ask(site->rig, "status");
    raw_peer_send(&north, good);
    assert_string_equal(header_of(raw_peer_await(&north, "SIP/2.0 200", ""), "CSeq"), "2 OPTIONS");
    raw_peer_close(&north);
    site_finish(site);
}

/* South is where the Via would have the replies go. */
static void replies_go_where_the_request_came_from(void **state)
{
    static const struct {
        const char *header, *parameter, *end;
    } cases[] = {
        {"Via", "maddr", "\r\n"},
        {"v", "MADDR", "\r\n"},
        {"Via", "received", "\r\n"},
        {"Via", "maddr", "Content-Length: x\r\n"}, /* the stack itself refuses this one */
    };
    struct site *site = *state;
    struct raw_peer north = raw_peer_open(site, &site->north),
                    south = raw_peer_open(site, &site->south);
    site_start(site, .deaf_north = true, .home = true);
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        const char *aim = far_keep(north.far, ";%s=%s", cases[i].parameter, site->south.ip);
        raw_peer_send(&north,
                      far_keep(north.far,
                               "OPTIONS sip:p25dr SIP/2.0\r\n%s: SIP/2.0/UDP %s%s%s;"
                               "branch=z9hG4bK%zu, SIP/2.0/UDP inner%s\r\nFrom: <sip:a>;tag=1\r\n"
                               "To: <sip:p25dr>\r\nCall-ID: %zu\r\nCSeq: 1 OPTIONS\r\n%s",
                               cases[i].header, site->north.ip, aim, aim, i, aim, i, cases[i].end));
        assert_contains(raw_peer_await(&north, "SIP/2.0 ", ""),
                        far_keep(north.far, "inner%s", aim));
    }
    assert_int_equal(recv(south.listener, (char[1]){0}, 1, 0), -1);
    raw_peer_close(&north);
    raw_peer_close(&south);
    site_finish(site);
}

static void faulty_settings_are_named(void **state)
{
#define LISTENS "[sip]\nlisten = 127.0.0.1:5060\n"
#define RFSS(name) "[rfss " name "]\nid = 2.AD5.bee07.p25dr\naddress = 127.0.0.2:5060\n"
#define SERVER "[mcptt mc]\naddress = 127.0.0.2:5060\nfloor_key = clear\ncontrolling = sip:c"
    static const char *const cases[][2] = {
        {"[sip]\nlisten = 0.0.0.0:5060", "not the wildcard"},
        {RFSS("a"), "[rfss a] id: needs [sip] rfss"},
        {LISTENS "rfss = 1.1.1\n" RFSS("a") RFSS("b"), "[rfss b] id: is already that of [rfss a]"},
        {LISTENS SERVER ">x", "expected a URI such as"},
        {LISTENS SERVER "\ntransport = tls", "[mcptt mc] address: needs [sip] tls_listen"},
    };
    struct rig *rig = *state;
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        rig->setup.other_sections = cases[i][0];
        MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
        assert_contains(run_command("! crossband check -c %s 2>&1", rig->gateway.config.text),
                        cases[i][1]);
    }
}

static void parts_hold_any_octets(void **state)
{
    static const char awkward[] = "\0\r\n--b\r\n\r\n--b--\r\n\n--bb\r";
    struct sip_body body = {0}, read;
    sip_body_add(&body, "a/b", awkward, sizeof(awkward) - 1);
    sip_body_add(&body, "c/d", "", 0);
    char type[SIP_TYPE_MAX];
    size_t size;
    char *joined = sip_body_join(&body, "b", type, &size);
    MUST(sip_body_split("multipart/mixed", strchr(type, '=') + 1, joined, size, &read, &error));
    assert_int_equal(read.count, 2);
    assert_int_equal(read.parts[0].size, sizeof(awkward) - 1);
    assert_memory_equal(read.parts[0].octets, awkward, sizeof(awkward) - 1);
    assert_int_equal(sip_body_find(&read, "C/D")->size, 0);
    struct error cut;
    for (size_t length = 1; length < size - 2; length++)
        assert_false(
            sip_body_split("multipart/mixed", strchr(type, '=') + 1, joined, length, &read, &cut));
    free(joined);

    static const char bare[] = "preamble\n--b \ncontent-type: a/b; x=y\n\nx--b\n--bb\n--b--";
    MUST(sip_body_split("Multipart/Mixed", "\"b\"", bare, strlen(bare), &read, &error));
    assert_int_equal(sip_body_find(&read, "a/b")->size, strlen("x--b\n--bb"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(calls_are_refused_with_their_warning_codes),
        site_test(only_peers_are_served),
        site_test(strangers_hold_few_connections),
        site_test(malformed_and_oversized_messages_are_refused),
        site_test(replies_go_where_the_request_came_from),
        rig_test(faulty_settings_are_named),
        cmocka_unit_test(parts_hold_any_octets),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
