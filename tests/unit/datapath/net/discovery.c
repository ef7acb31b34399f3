#include "lib/datapath/net/discovery.h"

#include "tests/unit/datapath/net/support.h"

static struct port_config ours, peer;
static uint8_t data[FRAME_MAX], reply[FRAME_MAX];
static struct frame frame;
static struct discovery found;

static int make_ports(void **state)
{
    ours = port_of("", "198.18.0.1/24", "2001:db8::1/64", mac_of(1));
    peer = port_of("", "198.18.0.2/24", "2001:db8::2/64", mac_of(2));
    return 0;
}

static void parse(uint8_t *octets, size_t size)
{
    assert_int_equal(frame_parse(octets, size, CHECKSUMS_VERIFY, &frame), PACKETS_USED);
}

static enum counter receive(const struct port_config *port)
{
    return discovery_receive(port, &frame, reply, &found);
}

static void assert_found(const struct port_config *port, unsigned address)
{
    assert_memory_equal(&found.ip, &port->addresses[address].ip, sizeof(found.ip));
    assert_memory_equal(&found.mac, &port->mac, sizeof(found.mac));
}

static void a_question_and_its_answer_teach_both_ends(void **state)
{
    for (unsigned i = 0; i < 2; i++) {
        parse(data, discovery_solicit(data, &peer, &ours.addresses[i].ip));
        assert_int_equal(receive(&ours), PACKETS_USED);
        assert_found(&peer, i);
        parse(memcpy(data, reply, sizeof(data)), found.reply_size);
        assert_int_equal(receive(&peer), PACKETS_USED);
        assert_found(&ours, i);
        assert_int_equal(found.reply_size, 0);
    }
}

static void nothing_is_answered_for_another_host(void **state)
{
    const struct frame_path paths[] = {path_of("198.18.0.2:1", "198.18.0.9:1"),
                                       path_of("[2001:db8::2]:1", "[2001:db8::9]:1")};
    for (unsigned i = 0; i < 4; i++) {
        const struct frame_path *path = &paths[i / 2];
        parse(data, i % 2 ? build_ping(data, path)
                          : discovery_solicit(data, &peer, &path->destination.ip));
        assert_int_equal(receive(&ours), DROP_OTHER_HOST);
        assert_int_equal(found.reply_size, 0);
    }
}

static void an_announcement_teaches_or_conflicts_and_is_never_answered(void **state)
{
    for (unsigned i = 0; i < 2; i++) {
        parse(data, discovery_announce(data, &peer, &peer.addresses[i].ip));
        receive(&ours);
        assert_found(&peer, i);
        assert_false(found.conflict);

        parse(data, discovery_announce(data, &peer, &ours.addresses[i].ip));
        receive(&ours);
        assert_true(found.conflict);
        assert_false(mac_is_set(&found.mac));
        assert_int_equal(found.reply_size, 0);
    }
}

static void duplicate_address_detection_is_answered_to_all_nodes(void **state)
{
    parse(data, discovery_solicit(data, &peer, &ours.addresses[1].ip));
    frame.path.source.ip = ip_of("::");
    assert_int_equal(receive(&ours), PACKETS_USED);
    assert_false(mac_is_set(&found.mac));
    parse(reply, found.reply_size);
    const struct ip_address all_nodes = ip_of("ff02::1");
    assert_true(ip_equal(&frame.path.destination.ip, &all_nodes));
}

static void malformed_messages_teach_nothing(void **state)
{
    static const struct {
        uint8_t address, at, value;
    } faults[] = {
        {0, 1, 6},    /* not Ethernet */
        {0, 7, 3},    /* RARP's operation */
        {0, 8, 1},    /* a group's MAC */
        {1, 1, 1},    /* the code */
        {1, 8, 0xff}, /* a multicast target */
        {1, 25, 0},   /* an empty option */
        {1, 25, 2},   /* one that runs over the end */
    };
    for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
        parse(data, discovery_solicit(data, &peer, &ours.addresses[faults[i].address].ip));
        frame.payload[faults[i].at] = faults[i].value;
        assert_int_equal(receive(&ours), DROP_IP_MALFORMED);
        assert_false(mac_is_set(&found.mac) || found.reply_size);
    }
    parse(data, discovery_solicit(data, &peer, &ours.addresses[1].ip));
    frame.path.hop_limit = 254;
    assert_int_equal(receive(&ours), DROP_IP_MALFORMED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_question_and_its_answer_teach_both_ends),
        cmocka_unit_test(nothing_is_answered_for_another_host),
        cmocka_unit_test(an_announcement_teaches_or_conflicts_and_is_never_answered),
        cmocka_unit_test(duplicate_address_detection_is_answered_to_all_nodes),
        cmocka_unit_test(malformed_messages_teach_nothing),
    };
    return cmocka_run_group_tests(tests, make_ports, NULL);
}
