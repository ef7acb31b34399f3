/* Which ports calls are given, in one process and in the one that takes over from it. */
#include <limits.h>
#include <stdio.h>

#include "base/log.h"
#include "lib/control/session/ports.h"
#include "lib/datapath/net/frame.h"
#include "tests/unit/control/files.h"

enum { FIRST = 50000, CALL_PORTS = 3, MOST_GROUPS = 2500 };

#define NOW (1000 * SECOND)

struct test_server {
    struct gateway *gateway;
    struct port_pool pool;
};

/* Its file has the groups from 0 to below `count`, in either order. */
static struct test_server open_server(unsigned count, bool reversed, uint16_t last_port)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);
    fputs(NODE_AND_PORT, out);
    for (unsigned i = 0; i < count; i++) {
        const unsigned number = reversed ? count - 1 - i : i;
        fprintf(out, "[group %u]\nmcptt_id = sip:%u@mc.example\nlmr = tetra\nlmr_key = clear\n",
                number, number);
    }
    fclose(out);
    struct test_server server;
    MUST(server.gateway = gateway_open(files_load(text, ""), &(struct offline_ops){0}, &error));
    free(text);
    port_pool_open(&server.pool, (struct port_range){FIRST, last_port});
    return server;
}

static void close_server(struct test_server *server)
{
    port_pool_close(&server->pool);
    assert_true(gateway_close(server->gateway));
}

static uint16_t take(struct test_server *server, unsigned group, nanos now)
{
    char name[16];
    snprintf(name, sizeof(name), "%u", group);
    const struct call_config *call = &group_configuration(groups_find(server->gateway, name))->call;
    return port_pool_take(&server->pool, server->gateway, port_user_of_group(call), now);
}

static uint16_t take_private(struct test_server *server, uint32_t unit, nanos now)
{
    return port_pool_take(&server->pool, server->gateway,
                          port_user_of_private_call("sip:phone@mc.example", unit), now);
}

/* Calls come and go on the first server, among private ones. The second sets them up backwards. */
static void assert_no_port_changes_group(unsigned count)
{
    static unsigned users[UINT16_MAX + 1];
    memset(users, 0, sizeof(users));
    for (unsigned life = 0; life < 2; life++) {
        struct test_server server = open_server(count, life, UINT16_MAX);
        for (unsigned call = 0; call < 3 * count; call++) {
            const unsigned group = life ? count - 1 - call % count : call * 7919 % count;
            uint16_t ports[CALL_PORTS + 1] = {take_private(&server, call % 20, NOW)};
            for (unsigned i = 1; i <= CALL_PORTS; i++)
                ports[i] = take(&server, group, NOW);
            for (unsigned i = 0; i <= CALL_PORTS; i++) {
                const unsigned user = i ? 1 + group : UINT_MAX;
                assert_true(ports[i] >= FIRST && ports[i] % 2 == 0);
                assert_true(!users[ports[i]] || users[ports[i]] == user);
                users[ports[i]] = user;
                port_pool_return(&server.pool, ports[i], NOW);
            }
        }
        close_server(&server);
    }
}

static void a_port_serves_one_group_on_both_servers(void **state)
{
    static const unsigned counts[] = {1, 2, 40, 1000, MOST_GROUPS};
    for (size_t i = 0; i < ARRAY_SIZE(counts); i++)
        assert_no_port_changes_group(counts[i]);
}

static void a_new_group_moves_few_others(void **state)
{
    enum { COUNT = 300 };
    struct test_server before = open_server(COUNT, false, UINT16_MAX),
                       after = open_server(COUNT + 1, false, UINT16_MAX);
    unsigned moved = 0;
    for (unsigned group = 0; group < COUNT; group++)
        moved += take(&before, group, NOW) != take(&after, group, NOW);
    assert_in_range(moved, 0, 3);
    close_server(&before);
    close_server(&after);
}

static void a_freed_port_rests(void **state)
{
    struct test_server server = open_server(2, false, UINT16_MAX);
    const uint16_t own = take(&server, 0, NOW), common = take_private(&server, 1, NOW);
    port_pool_return(&server.pool, own, NOW);
    port_pool_return(&server.pool, common, NOW);
    assert_int_not_equal(take(&server, 0, NOW + PORT_REST - 1), own);
    assert_int_not_equal(take_private(&server, 1, NOW + PORT_REST - 1), common);
    assert_int_equal(take(&server, 0, NOW + PORT_REST), own);
    assert_int_equal(take_private(&server, 1, NOW + PORT_REST), common);
    close_server(&server);
}

static void send_to(struct test_server *server, uint16_t port)
{
    struct frame_path path = {.source.port = 1, .destination.port = port};
    assert_true(ip_from_text("198.18.0.2", &path.source.ip) &&
                ip_from_text("198.18.0.1", &path.destination.ip));
    uint8_t octets[FRAME_MAX];
    const struct ethernet_frame frame = {octets,
                                         frame_build_udp(octets, &path, (uint8_t[12]){0}, 12)};
    plane_feed(server->gateway->plane, &frame, 1, 0);
}

static void a_port_with_a_stream_is_passed_over_but_a_scan_moves_nobody(void **state)
{
    enum { LAST = FIRST + 99 };
    struct test_server quiet = open_server(4, false, LAST), server = open_server(4, false, LAST);
    const uint16_t own = take(&quiet, 0, NOW), common = take_private(&quiet, 1, NOW);
    send_to(&server, own);
    send_to(&server, common);
    assert_int_equal(take(&server, 0, NOW), take(&quiet, 0, NOW));
    assert_int_equal(take_private(&server, 1, NOW), take_private(&quiet, 1, NOW));
    for (unsigned port = FIRST; port <= LAST; port++)
        send_to(&server, port);
    for (unsigned group = 1; group < 4; group++)
        assert_int_equal(take(&server, group, NOW), take(&quiet, group, NOW));
    close_server(&server);
    close_server(&quiet);
}

static void a_busy_group_takes_the_ports_of_others_last(void **state)
{
    enum { CAPACITY = 40, COUNT = 4 };
    struct test_server server = open_server(COUNT, false, FIRST + 2 * CAPACITY - 1),
                       quiet = open_server(COUNT, false, FIRST + 2 * CAPACITY - 1);
    for (unsigned i = 0; i < CAPACITY - (COUNT - 1) * CALL_PORTS; i++)
        assert_int_not_equal(take(&server, 0, NOW), 0);
    for (unsigned i = 0; i < (COUNT - 1) * CALL_PORTS; i++)
        assert_int_equal(take(&server, 1 + i % (COUNT - 1), NOW),
                         take(&quiet, 1 + i % (COUNT - 1), NOW));
    assert_int_equal(take(&server, 0, NOW), 0);
    close_server(&server);
    close_server(&quiet);
}

static void every_port_is_given_once_however_narrow_the_range(void **state)
{
    for (unsigned capacity = 1; capacity < 20; capacity++) {
        struct test_server server = open_server(5, false, FIRST + 2 * capacity - 1);
        uint32_t given = 0;
        for (unsigned i = 0; i < capacity; i++)
            given |= 1U << ((i % 3 ? take(&server, i % 5, NOW) : take_private(&server, i, NOW)) -
                            FIRST) /
                               2;
        assert_int_equal(given, (1U << capacity) - 1);
        assert_int_equal(take(&server, 0, NOW), 0);
        port_pool_return(&server.pool, FIRST, NOW);
        assert_int_equal(take_private(&server, 99, NOW), FIRST);
        close_server(&server);
    }
}

/* The two servers of a pair are upgraded one at a time. The value is from sha256sum. */
static void the_numbering_is_the_same_in_every_release(void **state)
{
    const struct call_config call = {.mcptt.group_id = "sip:fire@mc.example",
                                     .lmr = {.wacn = 0xbee07, .system = 0xad5, .group = 0x333}};
    assert_int_equal(port_user_of_group(&call), 0x80e32f5236c75742);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_port_serves_one_group_on_both_servers),
        cmocka_unit_test(a_new_group_moves_few_others),
        cmocka_unit_test(a_freed_port_rests),
        cmocka_unit_test(a_port_with_a_stream_is_passed_over_but_a_scan_moves_nobody),
        cmocka_unit_test(a_busy_group_takes_the_ports_of_others_last),
        cmocka_unit_test(every_port_is_given_once_however_narrow_the_range),
        cmocka_unit_test(the_numbering_is_the_same_in_every_release),
    };
    log_set_level(LOG_LEVEL_ERROR);
    return cmocka_run_group_tests(tests, files_set_up, files_tear_down);
}
