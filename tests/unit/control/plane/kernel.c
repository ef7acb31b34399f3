/* Three workers on af_xdp and af_packet, with the kernel's own stack at the far end of two veth
 * pairs, in a namespace of this process's. DPDK starts once, so the tests share one plane. */
#include <arpa/inet.h>
#include <sched.h>
#include <stdio.h>
#include <unistd.h>

#include "tests/support/command.h"
#include "tests/unit/control/plane/echo.h"

enum { LINKS = 2, CALLS = 4 * LINKS, FAR_PORT = 5004 };

/* For each link: IPv4 and IPv6, each with a peer on the link and one behind the gateway. */
static const char *const ends[CALLS][2] = {
    {"198.18.0.1", "198.18.0.2"},       {"198.18.0.1", "203.0.113.1"},
    {"2001:db8::1", "2001:db8::2"},     {"2001:db8::1", "2001:db8:f::1"},
    {"198.18.1.1", "198.18.1.2"},       {"198.18.1.1", "203.0.113.2"},
    {"2001:db8:1::1", "2001:db8:1::2"}, {"2001:db8:1::1", "2001:db8:f::2"},
};

static struct plane *plane;
static struct call *calls[CALLS];
static int sockets[CALLS];

static struct port_config make_link(unsigned link, const char *driver, struct mac mac)
{
    run_command(
        "n=%u; ip link add near$n numrxqueues 2 numtxqueues 2 type veth peer name far$n "
        "numrxqueues 2 numtxqueues 2 && ip link set near$n addrgenmode none up && "
        "ip link set far$n up && echo 1 >/proc/sys/net/ipv6/conf/far$n/keep_addr_on_down && "
        "ip address add 198.18.$n.2/24 dev far$n && "
        "ip address add 2001:db8:$n::2/64 dev far$n nodad && ip link set lo up && "
        "ip address add 203.0.113.$((n + 1)) dev lo && "
        "ip address add 2001:db8:f::$((n + 1)) dev lo nodad",
        link);
    char device[32], v4[32], v6[32];
    snprintf(device, sizeof(device), "%s:near%u", driver, link);
    snprintf(v4, sizeof(v4), "198.18.%u.1/24", link);
    snprintf(v6, sizeof(v6), "2001:db8:%u::1/64", link);
    struct port_config port = port_of(device, v4, v6, mac);
    port.gateways[port.gateway_count++] = ip_of(ends[4 * link][1]);
    port.gateways[port.gateway_count++] = ip_of(ends[4 * link + 2][1]);
    return port;
}

static struct sockaddr_in6 socket_address(const struct endpoint *endpoint)
{
    struct sockaddr_in6 address = {.sin6_family = AF_INET6, .sin6_port = htons(endpoint->port)};
    memcpy(&address.sin6_addr, &endpoint->ip, sizeof(endpoint->ip));
    return address;
}

static void add_call(unsigned i)
{
    const struct endpoint near = {ip_of(ends[i][0]), 20000 + i},
                          far = {ip_of(ends[i][1]), FAR_PORT};
    char near_text[ENDPOINT_TEXT_MAX], far_text[ENDPOINT_TEXT_MAX];
    calls[i] =
        echo_add(plane, endpoint_to_text(&near, near_text), endpoint_to_text(&far, far_text));
    sockets[i] = socket(AF_INET6, SOCK_DGRAM | SOCK_NONBLOCK, 0);
    const struct sockaddr_in6 from = socket_address(&far), to = socket_address(&near);
    assert_return_code(bind(sockets[i], (const struct sockaddr *)&from, sizeof(from)), 0);
    assert_return_code(connect(sockets[i], (const struct sockaddr *)&to, sizeof(to)), 0);
}

static void starts(void **state)
{
    skip_unless_root();
    if (unshare(CLONE_NEWNET))
        skip();
    struct plane_config config = {.port_count = LINKS, .workers = 3};
    config.ports[0] = make_link(0, "af_xdp", (struct mac){0});
    config.ports[1] = make_link(1, "af_packet", mac_of(7));
    plane = echo_start(&config);
    for (unsigned i = 0; i < CALLS; i++)
        add_call(i);
}

static void need_plane(void)
{
    if (!plane)
        skip();
}

static void assert_echoes(unsigned i, size_t size)
{
    uint8_t out[FLOW_MAX_PAYLOAD], in[FRAME_MAX];
    memset(out, 'a' + (int)i, size);
    assert_int_equal(send(sockets[i], out, size, 0), size);
    serve_until(plane, recv(sockets[i], in, 1, MSG_PEEK) > 0);
    assert_int_equal(recv(sockets[i], in, sizeof(in), 0), size);
    assert_memory_equal(in, out, size);
}

static void every_call_echoes(void **state)
{
    need_plane();
    for (unsigned i = 0; i < CALLS; i++) {
        assert_echoes(i, 1);
        assert_echoes(i, FLOW_MAX_PAYLOAD);
    }
    assert_int_not_equal(counter_of(plane, PACKETS_HANDED_OVER), 0);
    assert_int_equal(counter_of(plane, DROP_CHECKSUM), 0);
}

static void every_address_answers_ping(void **state)
{
    need_plane();
    for (unsigned i = 0; i < CALLS; i += 2)
        run_command("ping -c 1 -w 20 %s", ends[i][0]);
    assert_contains(run_command("ip neighbour show 198.18.1.1"), "02:00:00:00:00:07");
}

static void fragments_are_refused(void **state)
{
    need_plane();
    for (unsigned i = 0; i < CALLS; i += 2)
        assert_int_equal(send(sockets[i], (uint8_t[2000]){0}, 2000, 0), 2000);
    /* For af_packet, the kernel joins IPv4's two fragments. */
    serve_until(plane, counter_of(plane, DROP_FRAGMENT) == 6);
    serve_until(plane, counter_of(plane, DROP_OVERSIZED) == 1);
}

static void a_link_goes_down_and_returns_with_a_new_peer(void **state)
{
    need_plane();
    run_command("ip link set near0 down && ip link set far1 down");
    for (unsigned i = 0; i < CALLS; i++)
        serve_until(plane, reach_of(plane, calls[i]) == REACH_LINK_DOWN);
    run_command("ip link set far1 address 02:00:00:00:00:99 up && ip link set near0 up");
    for (unsigned i = 0; i < CALLS; i++) {
        serve_until(plane, reach_of(plane, calls[i]) == REACH_OK);
        char echo; /* the first may go to the old MAC */
        serve_until(plane, (send(sockets[i], "x", 1, 0), recv(sockets[i], &echo, 1, 0) == 1));
    }
    struct plane_status status;
    plane_read_status(plane, &status);
    for (unsigned link = 0; link < LINKS; link++)
        assert_in_range(status.ports[link].link_changes, 2, 3);
}

static void a_takeover_corrects_the_peers(void **state)
{
    need_plane();
    plane_set_standby(plane, true);
    for (unsigned i = 0; i < CALLS; i += 2)
        run_command("ip neighbour replace %s lladdr 02:00:00:00:00:66 nud reachable dev far%u",
                    ends[i][0], i / 4);
    plane_set_standby(plane, false);
    serve_until(plane, !strstr(run_command("ip neighbour"), "00:66"));
}

static void what_a_stalled_worker_misses_is_counted(void **state)
{
    need_plane();
    enum { FLOOD = 20000 };
    const unsigned on_each_link[] = {0, 6}; /* both on the first worker */
    assert_int_equal(send(sockets[0], "Stall", 5, 0), 5);
    struct plane_status status;
    serve_until(plane, (plane_read_status(plane, &status), status.workers[0].stall > SECOND / 5));
    const uint64_t before = counter_of(plane, PACKETS_IN);
    for (unsigned i = 0; i < LINKS * FLOOD; i++)
        assert_int_equal(send(sockets[on_each_link[i % LINKS]], "x", 1, 0), 1);
    echo_resume();
    serve_until(plane, counter_of(plane, PACKETS_IN) >= before + LINKS * FLOOD);
    assert_int_not_equal(counter_of(plane, DROP_NIC_MISSED), 0);
}

static void stops(void **state)
{
    need_plane();
    for (unsigned i = 0; i < CALLS; i++)
        echo_remove(plane, calls[i]);
    echo_stop(plane);
    const char *links = run_command("ip link");
    assert_null(strstr(links, "PROMISC"));
    assert_null(strstr(links, "xdp"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(starts),
        cmocka_unit_test(every_call_echoes),
        cmocka_unit_test(every_address_answers_ping),
        cmocka_unit_test(fragments_are_refused),
        cmocka_unit_test(a_link_goes_down_and_returns_with_a_new_peer),
        cmocka_unit_test(a_takeover_corrects_the_peers),
        cmocka_unit_test(what_a_stalled_worker_misses_is_counted),
        cmocka_unit_test(stops),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
