/* Two workers on a memif with a VLAN, and this thread as its client. It needs no root. DPDK starts
 * once, so the tests share one plane. */
#include "lib/datapath/net/memif.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>
#include <xmmintrin.h>

#include <rte_mbuf.h>

#include "lib/datapath/net/discovery.h"
#include "lib/datapath/net/eal.h"
#include "lib/datapath/net/nic.h"
#include "tests/unit/control/plane/echo.h"

enum { VLAN = 7, MANY = 2000, FIRST_OF_MANY = 30000 };

static char folder[] = "/tmp/crossband-memif-XXXXXX";
static struct sockaddr_un server = {.sun_family = AF_UNIX};
static struct nic_config client_config = {.device.kind = DEVICE_MEMIF, .memif_client = true};
static struct error error;
static struct plane *plane;
static struct call *calls[2];
static struct rte_mempool *pool;
static struct nic *client;
static struct port_config peer;

static bool answering;
static struct {
    unsigned frames, echoes, questions;
    char last;
    struct mac last_mac;
} heard;

static void put(const uint8_t *data, size_t size)
{
    struct rte_mbuf *mbuf = rte_pktmbuf_alloc(pool);
    memcpy(rte_pktmbuf_append(mbuf, (uint16_t)size), data, size);
    serve_until(plane, nic_transmit(client, 0, &mbuf, 1));
}

static void say(unsigned udp_port, char letter)
{
    struct frame_path path = path_of("198.18.0.2:5004", "198.18.0.1:1");
    path.destination.port = (uint16_t)udp_port;
    path.vlan = VLAN;
    uint8_t data[FRAME_MAX];
    put(data, frame_build_udp(data, &path, &letter, 1));
}

static void hear(struct rte_mbuf *mbuf)
{
    struct frame frame;
    assert_int_equal(
        frame_parse(rte_pktmbuf_mtod(mbuf, uint8_t *), mbuf->data_len, CHECKSUMS_VERIFY, &frame),
        PACKETS_USED);
    assert_int_equal(frame.path.vlan, VLAN);
    heard.frames++;
    if (frame.kind == FRAME_UDP) {
        heard.echoes++;
        heard.last = (char)frame.payload[0];
        heard.last_mac = frame.path.destination_mac;
        return;
    }
    uint8_t reply[FRAME_MAX];
    struct discovery found;
    discovery_receive(&peer, &frame, reply, &found);
    heard.questions += found.reply_size > 0;
    if (found.reply_size && answering)
        put(reply, found.reply_size);
}

/* Returns the number of echoes so far. */
static unsigned listen_in(void)
{
    for (struct rte_mbuf *mbuf; nic_receive(client, 0, &mbuf, 1); rte_pktmbuf_free(mbuf))
        hear(mbuf);
    return heard.echoes;
}

static void connect_client(void)
{
    client = nic_open(&client_config, pool, &error);
    assert_non_null(client);
    serve_until(plane, nic_link_is_up(client) && reach_of(plane, calls[0]) != REACH_LINK_DOWN);
}

static int start(void **state)
{
    assert_non_null(mkdtemp(folder));
    snprintf(server.sun_path, sizeof(server.sun_path), "%s/server", folder);
    /* As a daemon that was killed leaves it. */
    const int stale = socket(AF_UNIX, SOCK_SEQPACKET, 0);
    assert_return_code(bind(stale, (struct sockaddr *)&server, sizeof(server)), 0);
    close(stale);
    /* The driver cannot be both ends of one name. */
    snprintf(client_config.device.name, DEVICE_NAME_MAX, "%s/client", folder);
    assert_return_code(symlink("server", client_config.device.name), 0);

    struct plane_config config = {.port_count = 1, .workers = 2};
    config.ports[0] = port_of("", "198.18.0.1/24", "2001:db8::1/64", mac_of(1));
    snprintf(config.ports[0].device, DEVICE_TEXT_MAX, "memif:%s", server.sun_path);
    peer = port_of("", "198.18.0.2/24", "2001:db8::2/64", mac_of(2));
    config.ports[0].vlan = peer.vlan = VLAN;
    plane = echo_start(&config);
    pool = eal_create_pool(1024, &error);
    calls[0] = echo_add(plane, "198.18.0.1:20000", "198.18.0.2:5004");
    calls[1] = echo_add(plane, "198.18.0.1:20001", "198.18.0.2:5004");
    assert_int_equal(reach_of(plane, calls[0]), REACH_LINK_DOWN);
    connect_client();
    return 0;
}

static void a_live_socket_is_not_taken(void **state)
{
    assert_false(memif_claim_path(server.sun_path, &error));
    assert_contains(error.text, "in use");
    assert_false(memif_claim_path(folder, &error));
    assert_contains(error.text, "not a socket");
}

static void the_next_hop_is_asked_for_before_any_packet(void **state)
{
    serve_until(plane, (listen_in(), heard.questions >= 2));
    assert_int_equal(reach_of(plane, calls[1]), REACH_UNRESOLVED);
}

static void packets_wait_for_the_next_hop_but_not_for_ever(void **state)
{
    say(20000, 'a');
    serve_until(plane, (listen_in(), counter_of(plane, UNSENT_UNRESOLVED) == 1));
    say(20001, 'b');
    say(20001, 'c');
    answering = true;
    serve_until(plane, listen_in() == 2);
    assert_int_equal(heard.last, 'c');
    assert_true(mac_equal(&heard.last_mac, &peer.mac));
}

static void a_neighbour_that_moves_is_followed(void **state)
{
    peer.mac = mac_of(3);
    uint8_t data[FRAME_MAX];
    put(data, discovery_announce(data, &peer, &peer.addresses[0].ip));
    for (unsigned i = 0; i < 2; i++) {
        do {
            const unsigned before = listen_in();
            say(20000 + i, 'm');
            serve_until(plane, listen_in() > before);
        } while (!mac_equal(&heard.last_mac, &peer.mac) && heard.echoes < 100);
        assert_true(mac_equal(&heard.last_mac, &peer.mac));
    }
}

static void events_spurts_and_drain_cross_the_threads(void **state)
{
    say(20000, ECHO_EVENT);
    say(20001, ECHO_EVENT);
    serve_until(plane, events_served == 2 && plane_spurts(plane) == 2);
    plane_drain(plane, true);
    for (unsigned i = 0; i < 4; i++)
        say(20000 + i % 2, ECHO_EVENT);
    say(20000, ECHO_EVENT);
    serve_until(plane, events_served == 7 && plane_spurts(plane) == 0);
    plane_drain(plane, false);
}

static void a_standby_is_silent_until_it_takes_over(void **state)
{
    plane_set_standby(plane, true);
    answering = false;
    serve_until(plane, (listen_in(), heard.frames == counter_of(plane, PACKETS_OUT)));
    const unsigned before = heard.frames;
    const struct ip_address ours = ip_of("198.18.0.1");
    uint8_t data[FRAME_MAX];
    put(data, discovery_solicit(data, &peer, &ours));
    say(20000, 'q');
    serve_until(plane, counter_of(plane, DROP_STANDBY) >= 2);
    assert_int_equal(reach_of(plane, calls[0]), REACH_STANDBY);
    listen_in();
    assert_int_equal(heard.frames, before);
    answering = true;
    plane_set_standby(plane, false);
    serve_until(plane, (listen_in(), heard.frames >= before + 3));
}

static void calls_come_and_go_while_packets_flow(void **state)
{
    static struct call *many[MANY];
    static struct plane_call_status statuses[MANY];
    for (unsigned round = 0; round < 3; round++) {
        struct endpoint local = {ip_of("198.18.0.1"), FIRST_OF_MANY};
        for (unsigned i = 0; i < MANY; i++, local.port++)
            many[i] = echo_call("one of many", local, "198.18.0.2:5004");
        assert_true(plane_change_calls(plane, NULL, 0, many, MANY, &error));
        serve_until(plane, (plane_read_calls(plane, many, MANY, statuses),
                            !statuses[0].unanswered && !statuses[1].unanswered));
        const unsigned before = listen_in();
        for (unsigned i = 0; i < MANY; i++) {
            assert_int_equal(statuses[i].call.talker.unit, FIRST_OF_MANY + i);
            assert_int_equal(statuses[i].worker, i % 2);
            say(FIRST_OF_MANY + i, 'x');
        }
        serve_until(plane, listen_in() == before + MANY);

        const uint64_t unknown = counter_of(plane, DROP_UNKNOWN_PORT);
        for (unsigned i = 0; i < MANY; i++)
            say(FIRST_OF_MANY + i, 'y');
        plane_remove_calls(plane, many, MANY);
        for (unsigned i = 0; i < MANY; i++)
            plane_destroy_call(plane, many[i]);
        serve_until(plane, listen_in() - before + counter_of(plane, DROP_UNKNOWN_PORT) - unknown ==
                               2 * MANY);
    }
}

/* This thread does not, so they cannot have inherited it. */
static void each_worker_flushes_denormals_itself(void **state)
{
    assert_int_equal(_MM_GET_FLUSH_ZERO_MODE(), _MM_FLUSH_ZERO_OFF);
    for (unsigned i = 0; i < ARRAY_SIZE(calls); i++)
        assert_true(answered_status(plane, calls[i]).call.talker.emergency);
}

static bool is_responding(unsigned worker)
{
    struct plane_status status;
    plane_read_status(plane, &status);
    return status.workers[worker].responding;
}

static bool has_stalled(unsigned worker)
{
    struct plane_status status;
    plane_read_status(plane, &status);
    return status.workers[worker].stall > SECOND / 5 && !status.workers[worker].responding;
}

/* The worker stops in the middle of a turn, with the call's timer about to run. */
static void a_call_that_is_removed_in_a_stall_sends_no_more(void **state)
{
    static struct call *many[MANY];
    struct endpoint local = {ip_of("198.18.0.1"), FIRST_OF_MANY};
    for (unsigned i = 0; i < MANY; i++, local.port++)
        many[i] = echo_call("one of many", local, "198.18.0.2:5004");
    assert_true(plane_change_calls(plane, NULL, 0, many, MANY, &error));
    assert_int_equal(answered_status(plane, many[MANY - 1]).worker, 1);
    const unsigned before = listen_in(), destroyed = calls_destroyed;
    say(FIRST_OF_MANY + MANY - 1, ECHO_BEAT);
    serve_until(plane, has_stalled(1));
    for (unsigned i = 0; i < MANY; i++) /* that call last, behind more than one turn's share */
        echo_remove(plane, many[i]);
    serve_until(plane, calls_destroyed == destroyed + MANY / 2);
    echo_resume();
    serve_until(plane, calls_destroyed == destroyed + MANY && is_responding(1));
    say(20001, 'e');
    serve_until(plane, (listen_in(), heard.last == 'e'));
    assert_int_equal(heard.echoes, before + 2); /* and the packet that it had in hand */
}

static void packets_from_a_stall_do_not_reach_the_next_call_on_their_port(void **state)
{
    enum { STALE = 3000 };
    say(20001, ECHO_STALL);
    struct call *old = calls[1];
    serve_until(plane, has_stalled(1));
    const unsigned before = listen_in();
    const uint64_t unknown = counter_of(plane, DROP_UNKNOWN_PORT),
                   crossed = counter_of(plane, PACKETS_HANDED_OVER);
    for (unsigned i = 0; i < STALE; i++)
        say(20001, 'o');
    serve_until(plane, counter_of(plane, PACKETS_HANDED_OVER) == crossed + STALE);
    say(20000, ECHO_STALL); /* so that the new call has no better worker */
    serve_until(plane, has_stalled(0));
    echo_remove(plane, old);
    calls[1] = echo_add(plane, "198.18.0.1:20001", "198.18.0.2:5004");
    echo_resume();
    assert_int_equal(answered_status(plane, calls[1]).worker, 1);
    serve_until(plane, (listen_in(), is_responding(0) && reach_of(plane, calls[1]) == REACH_OK));
    assert_int_equal(counter_of(plane, DROP_UNKNOWN_PORT), unknown + STALE);
    say(20001, 'n');
    serve_until(plane, (listen_in(), heard.last == 'n'));
    assert_int_equal(heard.echoes, before + 3);
}

static void the_client_may_leave_in_mid_burst_and_return(void **state)
{
    for (unsigned round = 0; round < 3; round++) {
        for (unsigned i = 0; i < 8000; i++)
            say(20000 + i % 2, 'z');
        nic_close(client);
        serve_until(plane, reach_of(plane, calls[0]) == REACH_LINK_DOWN);
        connect_client();
        serve_until(plane,
                    (say(20001, '0' + round), listen_in(), heard.last == (char)('0' + round)));
    }
}

static void every_mbuf_is_returned(void **state)
{
    nic_close(client);
    rte_mempool_free(pool);
    echo_stop(plane);
    free(calls[0]);
    free(calls[1]);
    unlink(client_config.device.name);
    assert_return_code(rmdir(folder), 0); /* the socket has gone too */
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_live_socket_is_not_taken),
        cmocka_unit_test(the_next_hop_is_asked_for_before_any_packet),
        cmocka_unit_test(packets_wait_for_the_next_hop_but_not_for_ever),
        cmocka_unit_test(a_neighbour_that_moves_is_followed),
        cmocka_unit_test(events_spurts_and_drain_cross_the_threads),
        cmocka_unit_test(a_standby_is_silent_until_it_takes_over),
        cmocka_unit_test(calls_come_and_go_while_packets_flow),
        cmocka_unit_test(each_worker_flushes_denormals_itself),
        cmocka_unit_test(a_call_that_is_removed_in_a_stall_sends_no_more),
        cmocka_unit_test(packets_from_a_stall_do_not_reach_the_next_call_on_their_port),
        cmocka_unit_test(the_client_may_leave_in_mid_burst_and_return),
        cmocka_unit_test(every_mbuf_is_returned),
    };
    return cmocka_run_group_tests(tests, start, NULL);
}
