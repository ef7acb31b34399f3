/* The daemon on a kernel interface, with ordinary sockets as the far ends. */
#include "tests/calls/support/packets.h"
#include "tests/calls/support/veth.h"
#include "tests/support/command.h"

enum { CALLS = 6, ASSURED_FORWARDING = 34 };

static struct lab_addresses addresses_of(const char *gateway, const char *phone, const char *radio)
{
    struct lab_addresses addresses;
    assert_true(ip_from_text(gateway, &addresses.gateway) &&
                ip_from_text(phone, &addresses.phone) && ip_from_text(radio, &addresses.radio));
    return addresses;
}

/* A call each way: on the link, behind a router, and on IPv6. */
static void add_calls(struct rig *rig, struct live_group calls[CALLS])
{
    const struct lab_addresses networks[CALLS / SIDE_COUNT] = {
        lab_default_addresses(),
        addresses_of("198.18.0.1", "203.0.113.2", "203.0.113.3"),
        addresses_of("2001:db8::1", "2001:db8::2", "2001:db8::3"),
    };
    run_command("ip address add 203.0.113.2 dev lo && ip address add 203.0.113.3 dev lo && "
                "echo 1 >/proc/sys/net/ipv4/conf/all/arp_ignore");
    rig->setup.port_settings = "address = 198.18.0.1/24, 2001:db8::1/64\ngateway = 198.18.0.2";
    for (unsigned i = 0; i < CALLS; i++) {
        rig->addresses = networks[i / SIDE_COUNT];
        struct lab_group *group = rig_group(rig);
        if (i % 3 == 0)
            group->call.dscp = ASSURED_FORWARDING;
        calls[i] = rig_cast(rig, group);
    }
}

static void assert_marked(const struct rig *rig, const struct actor *listener)
{
    const struct station *station = listener->station;
    for (struct walk at = walk_to(&rig->scenario.received, &station->local); walk_next(&at);)
        assert_int_equal(at.frame.path.dscp, station->group.call.dscp);
}

static void carry_calls(struct rig *rig, const char *device, unsigned workers)
{
    veth_enter();
    struct live_group calls[CALLS];
    add_calls(rig, calls);
    char setting[32];
    snprintf(setting, sizeof(setting), "workers = %u", workers);
    rig->setup.node_settings = setting;
    rig->setup.device = device;
    rig_start(rig);
    veth_attach(rig);
    run_command("ping -c 1 -w 30 198.18.0.1 && ping -c 1 -w 30 2001:db8::1");

    for (unsigned i = 0; i < CALLS; i++)
        live_say(&calls[i], i % SIDE_COUNT, i / SIDE_COUNT);
    rig_settle(rig);
    const json_t *rows = json_object_get(rig_ask(rig, "status"), "workers"), *row;
    assert_int_equal(json_array_size(rows), workers);
    size_t index;
    json_array_foreach (rows, index, row)
        assert_int_equal(json_integer_value(json_object_get(row, "calls")), CALLS / workers);
    rig_stop(rig);

    for (unsigned i = 0; i < CALLS; i++) {
        live_assert_heard(&calls[i], i % SIDE_COUNT, i / SIDE_COUNT);
        assert_marked(rig, calls[i].at[!(i % SIDE_COUNT)]);
    }
    assert_int_equal(rig_counter(rig, DROP_CHECKSUM), 0);
    assert_int_equal(rig_counter(rig, PACKETS_HANDED_OVER) > 0, workers > 1);
}

static void af_xdp_with_two_workers(void **state)
{
    carry_calls(*state, "af_xdp:" VETH_GATEWAY_END, 2);
}

static void af_packet_with_one_worker(void **state)
{
    carry_calls(*state, "af_packet:" VETH_GATEWAY_END, 1);
}

static void af_packet_with_two_workers(void **state)
{
    carry_calls(*state, "af_packet:" VETH_GATEWAY_END, 2);
}

static void a_driver_without_xdp_is_explained(void **state)
{
    struct rig *rig = *state;
    veth_enter();
    rig->setup.device = "af_xdp:lo";
    rig->setup.other_sections = "[log]\nlevel = debug";
    struct error error;
    assert_true(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    const char *log =
        run_command("crossband run -c %s 2>&1; test $? = 1", rig->gateway.config.text);
    assert_contains(log, "cannot start it: Underlying driver does not support XDP");
    assert_contains(log, "debug: libxdp: ");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(af_xdp_with_two_workers),
        rig_test(a_driver_without_xdp_is_explained),
        rig_test(af_packet_with_one_worker),
        rig_test(af_packet_with_two_workers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
