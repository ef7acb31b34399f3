#include "tests/unit/datapath/net/support.h"

static struct error error;

static void devices_are_read_as_people_write_them(void **state)
{
    static const struct {
        const char *text;
        struct device device;
    } good[] = {
        {"af_xdp:eth1", {DEVICE_AF_XDP, "eth1"}},
        {"AF_PACKET: bond0.100", {DEVICE_AF_PACKET, "bond0.100"}},
        {"memif:/run/my lab/a.sock", {DEVICE_MEMIF, "/run/my lab/a.sock"}},
        {"3B:00.1", {DEVICE_PCI, "0000:3b:00.1"}},
        {"10001:3b:1f.7", {DEVICE_PCI, "10001:3b:1f.7"}},
    };
    struct device device;
    for (size_t i = 0; i < ARRAY_SIZE(good); i++) {
        assert_true(device_from_text(good[i].text, &device, &error));
        assert_int_equal(device.kind, good[i].device.kind);
        assert_string_equal(device.name, good[i].device.name);
    }
    static const char *const bad[] = {
        "",
        "eth1",
        "af_xdp:",
        "af_xdp:sixteen-letters-",
        "memif:a,role=client",
        "3b:20.0",
        "0000:3b:00.8",
        "0000:3b:00.0,x=1",
    };
    for (size_t i = 0; i < ARRAY_SIZE(bad); i++) {
        assert_false(device_from_text(bad[i], &device, &error));
        assert_contains(error.text, bad[i]);
    }
}

static void bad_values_are_refused(void **state)
{
    struct port_config port = port_of("af_xdp:eth1", "198.18.0.1/24", "2001:db8::1/64", mac_of(1));
    static const char *const addresses[] = {
        "198.18.0.2", "198.18.0.2/33", "198.18.0.2/",     "224.0.0.1/4",
        "::/0",       "198.18.0.1/16", "2001:db8::2/129",
    };
    for (size_t i = 0; i < ARRAY_SIZE(addresses); i++)
        assert_false(port_add_address(&port, addresses[i], &error));
    assert_false(port_set_mac(&port, "01:00:5e:00:00:01", &error));
    assert_false(port_set_mac(&port, "02:00:00:00:00", &error));
    assert_true(port_set_mac(&port, "02:AB:00:00:00:0c", &error));
    assert_memory_equal(&port.mac, "\x02\xab\0\0\0\x0c", MAC_SIZE);
    assert_true(port_check(&port, &error));

    assert_true(port_add_gateway(&port, "198.18.1.254", &error));
    assert_false(port_add_gateway(&port, "198.18.0.254", &error));
    assert_false(port_check(&port, &error));
    assert_contains(error.text, "gateway 198.18.1.254 is in none of its subnets");
}

static const char *next_hop(const struct port_config *port, const char *destination)
{
    static char text[ENDPOINT_TEXT_MAX];
    const struct ip_address ip = ip_of(destination), *hop = port_next_hop(port, &ip);
    return hop ? ip_to_text(hop, text) : "none";
}

static void the_next_hop_is_the_peer_or_the_gateway(void **state)
{
    struct port_config port = port_of("af_xdp:eth1", "198.18.0.1/23", "2001:db8::1/64", mac_of(1));
    assert_string_equal(next_hop(&port, "198.18.1.255"), "198.18.1.255");
    assert_string_equal(next_hop(&port, "198.18.2.0"), "none");
    assert_true(port_add_gateway(&port, "198.18.0.254", &error));
    assert_string_equal(next_hop(&port, "198.18.2.0"), "198.18.0.254");
    assert_string_equal(next_hop(&port, "239.1.1.1"), "none");
    assert_string_equal(next_hop(&port, "2001:db8:0:1::2"), "none");
    assert_true(port_add_gateway(&port, "fe80::1", &error));
    assert_true(port_check(&port, &error));
    assert_string_equal(next_hop(&port, "2001:db8:0:1::2"), "fe80::1");
    assert_string_equal(next_hop(&port, "2001:db8::2"), "2001:db8::2");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(devices_are_read_as_people_write_them),
        cmocka_unit_test(bad_values_are_refused),
        cmocka_unit_test(the_next_hop_is_the_peer_or_the_gateway),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
