/* Kamailio as a record-routing proxy before the MCPTT server, over UDP and over TLS. */
#include <signal.h>

#include "tests/sip/support/site.h"
#include "tests/support/command.h"

#define TLS_SETTINGS "ca = ca.pem\ncertificate = gateway.pem\nprivate_key = gateway.key\n"

static void make_certificates(const struct site *site)
{
    run_command("set -e; cd %s; umask 077; exec 2>&1\n"
                "new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'\n"
                "$new -subj /CN=authority -keyout ca.key -out ca.pem\n"
                "for name in gateway proxy; do\n"
                "  $new -subj /CN=$name.example -addext subjectAltName=DNS:$name.example \\\n"
                "    -CA ca.pem -CAkey ca.key -keyout $name.key -out $name.pem\n"
                "done",
                site->rig->gateway.folder);
}

/* It passes all that the gateway sends to the server, and the rest to the gateway. */
static void write_proxy_settings(struct site *site, const char *path, bool tls)
{
    const char *net = site->network, *folder = site->rig->gateway.folder;
    FILE *out = fopen(path, "w");
    assert_non_null(out);
    fprintf(out,
            "children=1\ntcp_children=1\nauto_aliases=no\nlog_stderror=yes\n"
            "listen=udp:%s.5:5060\n",
            net);
    if (tls)
        fprintf(out,
                "enable_tls=yes\nlisten=tls:%s.5:5061\nloadmodule \"tls.so\"\n"
                "modparam(\"tls\", \"certificate\", \"%s/proxy.pem\")\n"
                "modparam(\"tls\", \"private_key\", \"%s/proxy.key\")\n"
                "modparam(\"tls\", \"ca_list\", \"%s/ca.pem\")\n"
                "modparam(\"tls\", \"tls_method\", \"TLSv1.2+\")\n"
                "modparam(\"tls\", \"verify_certificate\", 1)\n"
                "modparam(\"tls\", \"require_certificate\", 1)\n",
                net, folder, folder, folder);
    else
        fputs("disable_tcp=yes\n", out);
    fprintf(
        out,
        "loadmodule \"tm.so\"\nloadmodule \"sl.so\"\nloadmodule \"rr.so\"\nloadmodule \"pv.so\"\n"
        "request_route {\n"
        "  if (!loose_route()) record_route();\n"
        "  if (src_ip == %s.2) { $du = \"sip:%s.1:%s\"; $fs = \"%s:%s.5:%s\"; }\n"
        "  else { $du = \"sip:%s.2:5060\"; $fs = \"udp:%s.5:5060\"; }\n"
        "  t_relay();\n"
        "}\n",
        net, net, tls ? "5061;transport=tls" : "5060", tls ? "tls" : "udp", net,
        tls ? "5061" : "5060", net, net);
    fclose(out);
}

static void start_proxy(struct site *site, bool tls)
{
    const struct lab_gateway *gateway = &site->rig->gateway;
    const struct lab_path settings = lab_gateway_file(gateway, "kamailio.cfg"),
                          log = lab_gateway_file(gateway, "kamailio.log");
    write_proxy_settings(site, settings.text, tls);
    const char *const argv[] = {
        "/usr/sbin/kamailio", "-DD", "-f", settings.text, "-Y", gateway->folder, "-w",
        gateway->folder,      "-m",  "32", NULL};
    MUST(process_start(&site->proxy, argv, log.text, log.text, &error));
    const char *ip = site_host(site, HOST_OTHER);
    for (unsigned tries = 0; !far_port_is_open(ip, false); tries++)
        if (process_wait(&site->proxy, 20 * MILLISECOND) != PROCESS_RUNNING || tries > 1500)
            fail_msg("Kamailio did not start: %s", run_command("cat %s", log.text));
    snprintf(site->server.next_hop, sizeof(site->server.next_hop), "%s:5060", ip);
}

static void start_with_tls(struct site *site, const char *name, const char *settings)
{
    make_certificates(site);
    start_proxy(site, true);
    site_start(site,
               .sip = far_keep(&site->server, "tls_listen = %s.1:5061\n%s" TLS_SETTINGS,
                               site->network, settings),
               .server = far_keep(&site->server, "tls_name = %s", name),
               .server_address = far_keep(&site->server, "%s.5:5061", site->network));
}

static void converse_and_hang_up(struct site *site, const char *to_server, const char *to_rfss,
                                 struct far_dialog *server)
{
    assert_contains(header_of(to_server, "Record-Route"), site_host(site, HOST_OTHER));
    const struct live_group call = site_cast(site, to_server, to_rfss);
    offers_converse(site->rig, &call);
    far_hang_up(&site->server, server);
    far_await(&site->north, "BYE ");
    site_finish(site);
}

static void a_call_comes_through_the_proxy(void **state)
{
    struct site *site = *state;
    start_proxy(site, false);
    site_start(site, .server_address = site->server.next_hop);
    site_await_group(site, "mcptt", "affiliated");
    struct far_dialog dialog;
    const char *answer = server_calls(site, &dialog, CALL_BODY(SERVER_SDP, FROM_CONTROLLER));
    converse_and_hang_up(site, answer, far_await(&site->north, "INVITE "), &dialog);
}

static void a_call_goes_through_it_over_tls(void **state)
{
    struct site *site = *state;
    start_with_tls(site, "proxy.example", "");
    site_await_group(site, "mcptt", "affiliated");
    struct far_dialog dialog;
    const char *answer = rfss_calls(&site->north, &dialog, RADIO_SDP);
    const char *invite = far_await(&site->server, "INVITE ");
    assert_contains(invite, "Via: SIP/2.0/TLS");
    far_await(&site->server, "ACK ");
    dialog = far_dialog_answered(invite);
    converse_and_hang_up(site, invite, answer, &dialog);
}

static void a_certificate_for_another_name_is_refused_both_ways(void **state)
{
    struct site *site = *state;
    start_with_tls(site, "another.example", "t1 = 40ms\n"); /* our request can only time out */
    struct far_dialog dialog;
    assert_status(rfss_calls(&site->north, &dialog, RADIO_SDP), 606);
    assert_status(server_calls(site, &dialog, CALL_BODY(SERVER_SDP, FROM_CONTROLLER)), 403);
    assert_int_equal(far_count(&site->server, ""), 0);
    site_finish(site);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        site_test(a_call_comes_through_the_proxy),
        site_test(a_call_goes_through_it_over_tls),
        site_test(a_certificate_for_another_name_is_refused_both_ways),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
