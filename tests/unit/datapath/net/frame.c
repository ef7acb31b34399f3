#include <stdlib.h>

#include "base/bytes.h"
#include "lib/datapath/net/checksum.h"
#include "tests/unit/datapath/net/support.h"

enum { IP = ETHERNET_SIZE, UDP4 = IP + IPV4_SIZE, UDP6 = IP + IPV6_SIZE };

static uint8_t data[2 * FRAME_MAX];
static struct frame frame;

static struct frame_path some_path(bool v4)
{
    return v4 ? path_of("198.18.0.2:5004", "198.18.0.1:20000")
              : path_of("[2001:db8::2]:5004", "[2001:db8::1]:20000");
}

static size_t build(bool v4)
{
    const struct frame_path path = some_path(v4);
    return frame_build_udp(data, &path, "speech!", 7);
}

static enum counter parse(size_t size)
{
    return frame_parse(data, size, CHECKSUMS_VERIFY, &frame);
}

/* RFC 1071, as plainly as it can be written. */
static uint16_t plain_sum(uint32_t sum, const uint8_t *octets, size_t size)
{
    for (size_t i = 0; i < size; i++)
        sum += i % 2 ? octets[i] : octets[i] << 8;
    while (sum >> 16)
        sum = (sum & 0xffff) + (sum >> 16);
    return (uint16_t)sum;
}

static void mend_ipv4_checksum(void)
{
    bytes_put_be16(data + IP + 10, 0);
    bytes_put_be16(data + IP + 10, (uint16_t)~plain_sum(0, data + IP, (data[IP] & 15) * 4));
}

static void checksum_agrees_with_the_plain_one(void **state)
{
    uint64_t seed = 1;
    for (size_t size = 0; size < 300; size++) {
        for (size_t i = 0; i < size; i++)
            data[i] = size % 3 ? (uint8_t)seeded_random(&seed) : 0xff;
        assert_int_equal(ntohs(checksum_fold(checksum_add(0, data, size))),
                         plain_sum(0, data, size));
    }
}

static void every_size_and_path_comes_back(void **state)
{
    uint64_t seed = 2;
    uint8_t payload[1452];
    for (size_t i = 0; i < sizeof(payload); i++)
        payload[i] = (uint8_t)seeded_random(&seed);
    for (size_t n = 0; n < 4 * (sizeof(payload) + 1); n++) {
        struct frame_path path = some_path(n & 1);
        path.vlan = n & 2 ? VLAN_MAX : 0;
        path.dscp = n % 64;
        assert_int_equal(parse(frame_build_udp(data, &path, payload, n / 4)), PACKETS_USED);
        assert_int_equal(frame.size, n / 4);
        assert_memory_equal(frame.payload, payload, n / 4);
        assert_true(endpoint_equal(&frame.path.source, &path.source));
        assert_true(endpoint_equal(&frame.path.destination, &path.destination));
        assert_int_equal(frame.path.vlan, path.vlan);
        assert_int_equal(frame.path.dscp, path.dscp);
    }
}

static void a_checksum_is_never_sent_as_zero(void **state)
{
    const struct frame_path path = some_path(false);
    unsigned all_ones = 0;
    for (uint32_t word = 0; word <= UINT16_MAX; word++) {
        assert_int_equal(parse(frame_build_udp(data, &path, &word, 2)), PACKETS_USED);
        all_ones += bytes_get_be16(data + UDP6 + 6) == 0xffff;
    }
    assert_int_not_equal(all_ones, 0);
}

static void padding_is_ignored_and_truncation_is_not(void **state)
{
    for (int v4 = 0; v4 < 2; v4++) {
        const size_t size = build(v4);
        assert_int_equal(parse(size + 11), PACKETS_USED);
        assert_int_equal(frame.size, 7);
        for (size_t cut = 0; cut < size; cut++)
            assert_int_equal(parse(cut), DROP_TRUNCATED);
    }
}

static void each_fault_has_its_counter(void **state)
{
    static const struct {
        bool v4;
        uint8_t at, value;
        enum counter fate;
    } faults[] = {
        {true, 12, 0x88, DROP_PROTOCOL},          {true, IP, 0x65, DROP_IP_MALFORMED},
        {true, IP, 0x44, DROP_IP_MALFORMED},      {true, IP + 3, 19, DROP_IP_MALFORMED},
        {true, IP + 6, 0x20, DROP_FRAGMENT},      {true, IP + 7, 1, DROP_FRAGMENT},
        {true, IP + 9, 6, DROP_PROTOCOL},         {true, IP + 9, PROTOCOL_ICMPV6, DROP_PROTOCOL},
        {true, IP + 12, 224, DROP_IP_MALFORMED},  {true, UDP4 + 5, 7, DROP_IP_MALFORMED},
        {true, UDP4 + 5, 16, DROP_TRUNCATED},     {true, UDP4 + 9, 0, DROP_CHECKSUM},
        {false, IP, 0x40, DROP_IP_MALFORMED},     {false, IP + 6, 44, DROP_FRAGMENT},
        {false, IP + 6, 43, DROP_PROTOCOL},       {false, IP + 6, 60, DROP_TRUNCATED},
        {false, IP + 8, 0xff, DROP_IP_MALFORMED}, {false, UDP6 + 9, 0, DROP_CHECKSUM},
    };
    for (size_t i = 0; i < ARRAY_SIZE(faults); i++) {
        const size_t size = build(faults[i].v4);
        data[faults[i].at] = faults[i].value;
        if (faults[i].v4)
            mend_ipv4_checksum();
        assert_string_equal(counter_name(parse(size)), counter_name(faults[i].fate));
    }
    size_t size = build(true);
    data[IP + 8]--;
    assert_int_equal(parse(size), DROP_CHECKSUM);

    const struct frame_path path = some_path(true);
    assert_int_equal(parse(frame_build_udp(data, &path, (uint8_t[1453]){0}, 1453)), DROP_OVERSIZED);

    size = build(false);
    memcpy(data + IP + 24, &path.destination.ip, sizeof(path.destination.ip));
    assert_int_equal(parse(size), DROP_IP_MALFORMED); /* IPv4's address inside IPv6 */
}

static void only_ipv4_may_go_without_a_checksum(void **state)
{
    for (int v4 = 0; v4 < 2; v4++) {
        const size_t size = build(v4);
        bytes_put_be16(data + (v4 ? UDP4 : UDP6) + 6, 0);
        assert_int_equal(parse(size), v4 ? PACKETS_USED : DROP_CHECKSUM);
    }
}

static void a_partial_checksum_passes_only_where_allowed(void **state)
{
    const size_t size = build(true);
    bytes_put_be16(data + UDP4 + 6, plain_sum(PROTOCOL_UDP + UDP_SIZE + 7, data + IP + 12, 8));
    assert_int_equal(parse(size), DROP_CHECKSUM);
    assert_int_equal(frame_parse(data, size, CHECKSUMS_MAY_BE_PARTIAL, &frame), PACKETS_USED);
    data[UDP4 + 6] ^= 1;
    assert_int_equal(frame_parse(data, size, CHECKSUMS_MAY_BE_PARTIAL, &frame), DROP_CHECKSUM);
}

static void ip_options_are_skipped(void **state)
{
    for (int v4 = 0; v4 < 2; v4++) {
        const size_t size = build(v4), udp = v4 ? UDP4 : UDP6;
        memmove(data + udp + 8, data + udp, size - udp);
        memset(data + udp, 0, 8);
        data[IP + (v4 ? 3 : 5)] += 8;
        if (v4) {
            data[IP] += 2;
            mend_ipv4_checksum();
        } else {
            data[udp] = PROTOCOL_UDP;
            data[IP + 6] = IPPROTO_DSTOPTS;
        }
        assert_int_equal(parse(size + 8), PACKETS_USED);
        assert_memory_equal(frame.payload, "speech!", 7);
    }
}

static void a_damaged_frame_never_leads_outside_itself(void **state)
{
    uint64_t seed = 3;
    for (int round = 0; round < 50000; round++) {
        const size_t size = build(round & 1) - seeded_random(&seed) % 3 * 7;
        for (int i = 0; i < 3; i++)
            data[12 + seeded_random(&seed) % (size - 12)] = (uint8_t)seeded_random(&seed) % 70;
        uint8_t *exact = memcpy(malloc(size), data, size);
        if (frame_parse(exact, size, CHECKSUMS_VERIFIED, &frame) == PACKETS_USED)
            assert_in_range(frame.payload + frame.size - exact, UDP4, size);
        free(exact);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(checksum_agrees_with_the_plain_one),
        cmocka_unit_test(every_size_and_path_comes_back),
        cmocka_unit_test(a_checksum_is_never_sent_as_zero),
        cmocka_unit_test(padding_is_ignored_and_truncation_is_not),
        cmocka_unit_test(each_fault_has_its_counter),
        cmocka_unit_test(only_ipv4_may_go_without_a_checksum),
        cmocka_unit_test(a_partial_checksum_passes_only_where_allowed),
        cmocka_unit_test(ip_options_are_skipped),
        cmocka_unit_test(a_damaged_frame_never_leads_outside_itself),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
