/* The kinds of capture file that `crossband replay` reads. */
#include <pcap/pcap.h>

#include "tests/calls/support/rig.h"
#include "tests/support/command.h"

static int set_up(void **state)
{
    rig_set_up(state);
    struct rig *rig = *state;
    rig_talk(rig, SIDE_MCPTT, rig_group(rig), NULL, utterance(SIDE_MCPTT, 0));
    rig_replay(rig);
    return 0;
}

/* Its messages, and then the exit status. */
static const char *replay(const struct rig *rig, const char *in, const char *out)
{
    return run_command(
        "cd %s; crossband replay -c crossband.ini %s %s 2>&1 > again.json; echo status $?",
        rig->gateway.folder, in, out);
}

static void assert_same_counters(const struct rig *rig, const char *in)
{
    assert_string_equal(replay(rig, in, "again.pcap"), "status 0\n");
    assert_int_equal(rig_counter(rig, PACKETS_USED), UTTERANCE_FRAMES);
    run_command("cd %s; cmp counters.json again.json", rig->gateway.folder);
}

/* The input again, with this header in place of Ethernet's. */
static void write_as(const struct rig *rig, int link_type, const char *header, size_t size)
{
    pcap_t *format = pcap_open_dead(link_type, FRAME_MAX);
    pcap_dumper_t *file =
        pcap_dump_open(format, lab_gateway_file(&rig->gateway, "other.pcap").text);
    assert_non_null(file);
    for (size_t i = 0; i < rig->scenario.sent.count; i++) {
        const struct captured *packet = &rig->scenario.sent.packets[i];
        uint8_t octets[2 * FRAME_MAX];
        const uint32_t length = size + packet->size - ETHERNET_SIZE;
        memcpy(mempcpy(octets, header, size), packet->octets + ETHERNET_SIZE, length - size);
        const struct pcap_pkthdr record = {
            {packet->time / SECOND, packet->time % SECOND / MICROSECOND}, length, length};
        pcap_dump((uint8_t *)file, &record, octets);
    }
    pcap_dump_close(file);
    pcap_close(format);
}

static void every_format_gives_the_same_result(void **state)
{
    struct rig *rig = *state;
    run_command("cd %s; editcap -F pcapng in.pcap ng.pcap; editcap -F nsecpcap in.pcap ns.pcap",
                rig->gateway.folder);
    assert_same_counters(rig, "ng.pcap");
    assert_same_counters(rig, "ns.pcap");
    write_as(rig, DLT_RAW, "", 0);
    assert_same_counters(rig, "other.pcap");
    write_as(rig, DLT_NULL, "\2\0\0\0", 4);
    assert_same_counters(rig, "other.pcap");
    write_as(rig, DLT_LINUX_SLL, "\0\0\0\1\0\6\2\0\0\0\0\2\0\0\x08\0", 16);
    assert_same_counters(rig, "other.pcap");
    write_as(rig, DLT_LINUX_SLL2, "\x08\0\0\0\0\0\0\2\0\1\0\6\2\0\0\0\0\2\0\0", 20);
    assert_same_counters(rig, "other.pcap");

    rig->setup.port_settings = "address = 198.18.0.1/24\nvlan = 7";
    MUST(lab_gateway_configure(&rig->gateway, &rig->setup, &error));
    assert_same_counters(rig, "other.pcap");
}

static void a_bad_capture_gets_one_message_and_loses_nothing(void **state)
{
    struct rig *rig = *state;
    assert_contains(replay(rig, "keys.ini", "again.pcap"), "keys.ini: not a pcap or pcapng file");
    assert_contains(replay(rig, "in.pcap", "./in.pcap"), "would overwrite the input\nstatus 1");
    assert_contains(replay(rig, "in.pcap", "/dev/full"), "No space left on device\nstatus 1");
    assert_contains(replay(rig, "in.pcap", ""), "status 2");
    write_as(rig, DLT_IEEE802_11, "", 0);
    assert_contains(replay(rig, "other.pcap", "again.pcap"), "its link type is 802.11");

    run_command("cd %s; head -c -5 in.pcap > cut.pcap; head -c 24 in.pcap > empty.pcap",
                rig->gateway.folder);
    assert_string_equal(replay(rig, "empty.pcap", "again.pcap"), "status 0\n");
    assert_contains(replay(rig, "cut.pcap", "again.pcap"), "cut.pcap: packet 90: truncated");
    assert_contains(run_command("cat %s/again.json", rig->gateway.folder), "\"packets_used\": 89,");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test_setup_teardown(every_format_gives_the_same_result, set_up, rig_tear_down),
        cmocka_unit_test_setup_teardown(a_bad_capture_gets_one_message_and_loses_nothing, set_up,
                                        rig_tear_down),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
