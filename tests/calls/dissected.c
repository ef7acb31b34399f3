/* What the gateway sends, as Wireshark reads it. It has no dissector for the ISSI's blocks. */
#include "tests/calls/support/packets.h"
#include "tests/calls/support/rig.h"
#include "tests/support/command.h"

/* One line for each distinct set of values, after the number of packets that have it. */
static const char *dissect(const struct rig *rig, const char *arguments)
{
    return run_command(
        "tshark -n -r %s -o ip.check_checksum:TRUE -o udp.check_checksum:TRUE "
        "-d udp.port==20000-40100,rtp -T fields %s -e _ws.expert.message 2>/dev/null | "
        "sort | uniq -c | tr -s '\\t ' ' ' | sed 's/^ //; s/ $//'",
        lab_gateway_file(&rig->gateway, "out.pcap").text, arguments);
}

static void headers_are_well_formed(void **state)
{
    struct rig *rig = *state;
    const struct lab_group *down = rig_group(rig), *up = rig_group(rig);
    rig_talk(rig, SIDE_MCPTT, down, NULL, utterance(SIDE_MCPTT, 0));
    rig_talk(rig, SIDE_LMR, up, NULL, utterance(SIDE_LMR, 0));
    rig_replay(rig);

    const size_t to_phone = packets_to(&rig->output, &up->call.mcptt.remote);
    char expected[160]; /* a checksum's status is 1 if it is good */
    snprintf(
        expected, sizeof(expected),
        "%zu 198.18.0.2 1 1 46 2 97 0\n1 198.18.0.2 1 1 46 2 97 1\n%zu 198.18.0.3 1 1 46 2 100 0\n",
        to_phone - 1, rig->output.count - to_phone);
    assert_string_equal(dissect(rig,
                                "-e ip.dst -e ip.checksum.status -e udp.checksum.status "
                                "-e ip.dsfield.dscp -e rtp.version -e rtp.p_type -e rtp.marker"),
                        expected);
}

static void dissect_amrwb(struct rig *rig, bool octet_aligned, const char *encoding)
{
    struct lab_group *group = rig_group(rig);
    group->call.mcptt.clear = true;
    group->call.mcptt.octet_aligned = octet_aligned;
    rig_talk(rig, SIDE_LMR, group, NULL, utterance(SIDE_LMR, 0));
    rig_replay(rig);

    char arguments[256], expected[64];
    snprintf(arguments, sizeof(arguments),
             "-Y rtp.p_type==97 -d rtp.pt==97,amr_wb -o 'amr.encoding.version:RFC 3267 %s' "
             "-e amr.wb.cmr -e amr.toc.f -e amr.wb.toc.ft -e amr.toc.q",
             encoding);
    snprintf(expected, sizeof(expected), "%zu 15 0 2 1\n",
             packets_to(&rig->output, &group->call.mcptt.remote));
    assert_string_equal(dissect(rig, arguments), expected);
}

static void bandwidth_efficient_amrwb(void **state)
{
    dissect_amrwb(*state, false, "BW-efficient");
}

static void octet_aligned_amrwb(void **state)
{
    dissect_amrwb(*state, true, "octet aligned");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(headers_are_well_formed),
        rig_test(bandwidth_efficient_amrwb),
        rig_test(octet_aligned_amrwb),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
