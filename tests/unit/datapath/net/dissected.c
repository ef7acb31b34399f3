/* Every kind of frame that we build, as Wireshark reads it. */
#include <pcap/pcap.h>
#include <stdlib.h>
#include <unistd.h>

#include "lib/datapath/net/discovery.h"
#include "tests/support/command.h"
#include "tests/unit/datapath/net/support.h"

static pcap_dumper_t *capture;
static uint8_t data[FRAME_MAX];

static void record(const uint8_t *frame, size_t size)
{
    pcap_dump((u_char *)capture, &(struct pcap_pkthdr){.caplen = size, .len = size}, frame);
}

static void record_reply(const struct port_config *port, size_t size)
{
    struct frame frame;
    struct discovery found;
    uint8_t reply[FRAME_MAX];
    assert_int_equal(frame_parse(data, size, CHECKSUMS_VERIFY, &frame), PACKETS_USED);
    assert_int_equal(discovery_receive(port, &frame, reply, &found), PACKETS_USED);
    record(reply, found.reply_size);
}

static void record_each_kind(struct frame_path path)
{
    const struct port_config ours = port_of("", "198.18.0.1/24", "2001:db8::1/64", mac_of(1));
    const struct port_config peer = port_of("", "198.18.0.2/24", "2001:db8::2/64", mac_of(2));
    const size_t size = discovery_solicit(data, &peer, &path.destination.ip);
    record(data, size);
    record_reply(&ours, size);
    record(data, discovery_announce(data, &ours, &path.destination.ip));
    record_reply(&ours, build_ping(data, &path));
    record(data, frame_build_udp(data, &path, "even", 4));
    path.vlan = 100;
    path.dscp = 46;
    record(data, frame_build_udp(data, &path, "an odd payload!", 15));
    if (!ip_is_v4(&path.source.ip))
        record(data, discovery_listen(data, &ours, &path.destination.ip));
}

static void wireshark_agrees(void **state)
{
    char file[] = "/tmp/crossband-frames-XXXXXX";
    close(mkstemp(file));
    pcap_t *ethernet = pcap_open_dead(DLT_EN10MB, FRAME_MAX);
    capture = pcap_dump_open(ethernet, file);
    record_each_kind(path_of("198.18.0.2:40001", "198.18.0.1:40000"));
    record_each_kind(path_of("[2001:db8::2]:40001", "[2001:db8::1]:40000"));
    pcap_dump_close(capture);
    pcap_close(ethernet);
    const char *dissected = run_command(
        "tshark -n -r %s -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE -T fields -e eth.dst "
        "-e vlan.id -e vlan.priority -e ip.dsfield.dscp -e ipv6.tclass.dscp -e ipv6.dst "
        "-e _ws.col.Info -e icmpv6.mldr.mar.multicast_address -e ip.checksum.status "
        "-e udp.checksum.status -e icmp.checksum.status -e icmpv6.checksum.status -e _ws.malformed "
        "2>/dev/null | tr -s '\\t ' ' ' | sed 's/ $//; s/→/to/'",
        file);
    unlink(file);
    /* The trailing ones are good checksums. */
    assert_string_equal(
        dissected,
        "ff:ff:ff:ff:ff:ff Who has 198.18.0.1? Tell 198.18.0.2\n"
        "02:00:00:00:00:02 198.18.0.1 is at 02:00:00:00:00:01\n"
        "ff:ff:ff:ff:ff:ff ARP Announcement for 198.18.0.1\n"
        "02:00:00:00:00:02 0 Echo (ping) reply id=0x0007, seq=9/2304, ttl=64 1 1\n"
        "02:00:00:00:00:01 0 40001 to 40000 Len=4 1 1\n"
        "02:00:00:00:00:01 100 5 46 40001 to 40000 Len=15 1 1\n"
        "33:33:ff:00:00:01 0 ff02::1:ff00:1 Neighbor Solicitation for 2001:db8::1 from "
        "02:00:00:00:00:02 1\n"
        "02:00:00:00:00:02 0 2001:db8::2 Neighbor Advertisement 2001:db8::1 (sol, ovr) is at "
        "02:00:00:00:00:01 1\n"
        "33:33:00:00:00:01 0 ff02::1 Neighbor Advertisement 2001:db8::1 (ovr) is at "
        "02:00:00:00:00:01 1\n"
        "02:00:00:00:00:02 0 2001:db8::2 Echo (ping) reply id=0x0007, seq=9, hop limit=64 1\n"
        "02:00:00:00:00:01 0 2001:db8::1 40001 to 40000 Len=4 1\n"
        "02:00:00:00:00:01 100 5 46 2001:db8::1 40001 to 40000 Len=15 1\n"
        "33:33:00:00:00:16 0 ff02::16 Multicast Listener Report Message v2 ff02::1:ff00:1 1\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {cmocka_unit_test(wireshark_agrees)};
    return cmocka_run_group_tests(tests, NULL, NULL);
}
