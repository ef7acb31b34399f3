/* The plane's own logic, on a virtual clock. */
#include <stdlib.h>

#include "tests/unit/control/plane/echo.h"

static struct plane_config config;
static struct plane *plane;
static struct error error;
static struct call *call;
static uint8_t last[FRAME_MAX];
static struct frame sent;
static unsigned sent_count;

static void take_frame(void *context, const uint8_t *frame, size_t size, nanos now)
{
    assert_int_equal(frame_parse(memcpy(last, frame, size), size, CHECKSUMS_VERIFY, &sent),
                     PACKETS_USED);
    sent_count++;
}

static int start(void **state)
{
    config = (struct plane_config){.port_count = 2};
    config.ports[0] = port_of("af_xdp:eth1", "198.18.0.1/24", "2001:db8::1/64", mac_of(1));
    config.ports[1] = port_of("af_xdp:eth1", "198.19.0.1/24", "2001:db8:1::1/64", mac_of(9));
    config.ports[1].vlan = 20;
    const struct offline_ops ops = {.frame = take_frame, .wall_offset = 7 * SECOND};
    plane = plane_start_offline(&config, &(struct call_context){0}, &ops, &error);
    call = echo_add(plane, "198.18.0.1:20000", "198.18.0.3:30000");
    sent_count = 0;
    return 0;
}

static int stop(void **state)
{
    assert_true(packets_add_up(plane));
    plane_stop(plane);
    free(call);
    return 0;
}

static void feed_on(uint16_t vlan, const char *source, const char *destination, const char *text)
{
    struct frame_path path = path_of(source, destination);
    path.vlan = vlan;
    uint8_t data[FRAME_MAX];
    const struct ethernet_frame frame = {data, frame_build_udp(data, &path, text, strlen(text))};
    plane_feed(plane, &frame, 1, SECOND);
}

static void feed(const char *destination, const char *text)
{
    feed_on(0, "198.18.0.2:5004", destination, text);
}

static void assert_sent_to(const char *destination)
{
    char text[ENDPOINT_TEXT_MAX];
    assert_string_equal(endpoint_to_text(&sent.path.destination, text), destination);
}

static void address_vlan_and_udp_port_select_the_call(void **state)
{
    struct call *tagged = echo_add(plane, "[2001:db8:1::1]:20000", "[2001:db8:1::3]:30000");
    feed("198.18.0.1:20000", "one");
    assert_sent_to("198.18.0.3:30000");
    assert_int_equal(sent.path.dscp, ECHO_DSCP);
    feed_on(20, "[2001:db8:1::2]:5004", "[2001:db8:1::1]:20000", "two");
    assert_sent_to("[2001:db8:1::3]:30000");
    assert_int_equal(sent.path.vlan, 20);
    assert_int_equal(sent.path.source_mac.octets[5], 9);

    feed("198.18.0.1:20002", "");
    feed("198.18.0.9:20000", "");
    feed_on(20, "198.18.0.2:5004", "198.18.0.1:20000", "");
    feed_on(21, "198.18.0.2:5004", "198.18.0.1:20000", "");
    assert_int_equal(counter_of(plane, DROP_UNKNOWN_PORT), 1);
    assert_int_equal(counter_of(plane, DROP_OTHER_HOST), 2);
    assert_int_equal(counter_of(plane, DROP_VLAN), 1);
    assert_int_equal(sent_count, 2);
    assert_int_equal(counter_of(plane, PACKETS_OUT), 2);
    echo_remove(plane, tagged);
}

static void a_flow_follows_its_peer(void **state)
{
    struct call *open = echo_add(plane, "198.18.0.1:20002", NULL);
    feed("198.18.0.1:20002", "to nobody");
    assert_int_equal(reach_of(plane, open), REACH_NO_ROUTE);
    feed("198.18.0.1:20002", "Latch");
    assert_sent_to("198.18.0.2:5004");
    feed_on(0, "198.18.0.7:5006", "198.18.0.1:20002", "Latch");
    assert_sent_to("198.18.0.7:5006");
    assert_int_equal(reach_of(plane, open), REACH_OK);
    feed_on(0, "203.0.113.1:5004", "198.18.0.1:20002", "Latch");
    assert_int_equal(counter_of(plane, UNSENT_NO_ROUTE), 2);
    assert_int_equal(sent_count, 2);
    echo_remove(plane, open);
}

static void a_change_is_all_or_nothing(void **state)
{
    static const char *const cases[][3] = {
        {"198.18.0.1:20002", NULL, "group bad: 198.18.0.1:20002 is already used by group good"},
        {"198.18.0.5:20000", NULL, "group bad: no port has the address 198.18.0.5"},
        {"198.18.0.1:20004", "198.19.0.2:1", "no route to 198.19.0.2"},
        {"198.18.0.1:20004", "[2001:db8::2]:1", "different IP versions"},
    };
    struct call *added[2] = {echo_call("good", endpoint_of("198.18.0.1:20002"), NULL)};
    for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
        added[1] = echo_call("bad", endpoint_of(cases[i][0]), cases[i][1]);
        assert_false(plane_change_calls(plane, &call, 1, added, 2, &error));
        assert_contains(error.text, cases[i][2]);
        free(added[1]);
    }
    feed("198.18.0.1:20000", "still there");
    feed("198.18.0.1:20002", "not yet");
    assert_int_equal(sent_count, 1);
    assert_int_equal(counter_of(plane, DROP_UNKNOWN_PORT), 1);

    const struct endpoint contested = endpoint_of("198.18.0.1:20000");
    added[1] = echo_call("heir", contested, "198.18.0.4:1");
    assert_false(plane_change_calls(plane, NULL, 0, &added[1], 1, &error));
    assert_contains(error.text, "already used by group first");
    assert_true(plane_change_calls(plane, &call, 1, added, 2, &error));
    plane_remove_calls(plane, &call, 1); /* again, which must not touch its heir */
    assert_ptr_equal(plane_call_at(plane, &contested), added[1]);
    feed("198.18.0.1:20000", "inherited");
    assert_sent_to("198.18.0.4:1");
    echo_remove(plane, added[0]);
    echo_remove(plane, added[1]);
}

static void a_tap_copies_one_call_both_ways(void **state)
{
    struct call *other = echo_add(plane, "198.18.0.1:20002", "198.18.0.3:1");
    plane_tap(plane, other);
    plane_tap(plane, call);
    feed("198.18.0.1:20002", "unseen");
    feed("198.18.0.1:20000", "seen");
    struct tapped_frame frame;
    for (int out = 0; out < 2; out++) {
        assert_true(plane_next_tapped(plane, &frame));
        assert_int_equal(frame.sent, out);
        assert_int_equal(frame.wall_time, 8 * SECOND);
        assert_memory_equal(frame.octets + frame.size - 4, "seen", 4);
    }
    assert_memory_equal(frame.octets, last, frame.size);
    plane_tap(plane, NULL);
    feed("198.18.0.1:20000", "after");
    assert_false(plane_next_tapped(plane, &frame));
    echo_remove(plane, other);
}

static void pings_are_limited(void **state)
{
    const struct frame_path path = path_of("198.18.0.2:1", "198.18.0.1:1");
    uint8_t data[FRAME_MAX];
    const struct ethernet_frame frame = {data, build_ping(data, &path)};
    for (int i = 0; i <= 5000; i++)
        plane_feed(plane, &frame, 1, i * SECOND / 5000);
    assert_int_equal(sent_count, 1100);
    assert_int_equal(counter_of(plane, DROP_PING_RATE), 5001 - 1100);
}

static void assert_refused(const struct plane_config *bad, const char *cause)
{
    assert_false(plane_config_check(bad, &error));
    assert_contains(error.text, cause);
}

static void a_bad_configuration_is_explained(void **state)
{
    struct plane_config bad = config;
    bad.ports[1].addresses[1] = bad.ports[0].addresses[1];
    assert_refused(&bad, "has address 2001:db8::1 too");
    bad.ports[1] = port_of("af_packet:eth1", "198.19.0.1/24", "2001:db8:1::1/64", mac_of(9));
    assert_refused(&bad, "opens eth1 with another driver");
    bad.ports[1] = port_of("3b:00.0", "198.19.0.1/24", "2001:db8:1::1/64", mac_of(9));
    bad.hugepages = HUGEPAGES_OFF;
    assert_refused(&bad, "port lan: a PCI device needs hugepages");
    bad = config;
    bad.core_count = 2;
    assert_refused(&bad, "core 0 is given twice");
    bad.workers = 3;
    assert_refused(&bad, "3 workers need as many cores, not 2");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(address_vlan_and_udp_port_select_the_call, start, stop),
        cmocka_unit_test_setup_teardown(a_flow_follows_its_peer, start, stop),
        cmocka_unit_test_setup_teardown(a_change_is_all_or_nothing, start, stop),
        cmocka_unit_test_setup_teardown(a_tap_copies_one_call_both_ways, start, stop),
        cmocka_unit_test_setup_teardown(pings_are_limited, start, stop),
        cmocka_unit_test_setup_teardown(a_bad_configuration_is_explained, start, stop),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
