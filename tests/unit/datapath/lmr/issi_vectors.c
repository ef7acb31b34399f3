/* The ISSI against packets that others built and parsed. */
#include "tests/unit/datapath/lmr/lmr_bench.h"

#include <stdio.h>
#include <stdlib.h>

static void check_header(const struct issi_header_word *header, const json_t *expected)
{
    uint8_t mi[9];
    json_octets(expected, "mi", mi, sizeof(mi));
    assert_int_equal(header->sync.mi, bytes_get_be64(mi));
    assert_int_equal(header->sync.algorithm, json_number_of(expected, "algid"));
    assert_int_equal(header->sync.key_id, json_number_of(expected, "kid"));
    assert_int_equal(header->group, json_number_of(expected, "group"));
    assert_int_equal(header->nid, json_number_of(expected, "nid"));
}

static struct issi_packet check_fields(const json_t *vector, uint8_t *octets, size_t *size)
{
    *size = json_octets(vector, "hex", octets, FLOW_MAX_PAYLOAD);
    struct issi_packet packet;
    assert_true(issi_parse(octets + RTP_HEADER_SIZE, *size - RTP_HEADER_SIZE, &packet));
    const json_t *type = json_object_get(vector, "packet_type");
    assert_int_equal(packet.type, json_number_of(type, "type"));
    assert_int_equal(packet.tsn, json_number_of(type, "tsn"));
    assert_int_equal(packet.options, json_number_of(type, "so"));
    assert_int_equal(packet.losing, json_number_of(type, "l"));
    assert_int_equal(packet.muted, json_number_of(type, "m"));
    assert_int_equal(packet.interval, json_number_of(type, "interval"));
    const json_t *talker = json_object_get(vector, "ptt"),
                 *voice = json_object_get(vector, "voice");
    assert_int_equal(packet.has_talker, talker != NULL);
    if (talker) {
        assert_int_equal(packet.talker.wacn, json_number_of(talker, "wacn"));
        assert_int_equal(packet.talker.system, json_number_of(talker, "system"));
        assert_int_equal(packet.talker.unit, json_number_of(talker, "unit"));
        assert_int_equal(packet.talker.priority, json_number_of(talker, "tp"));
    }
    assert_int_equal(packet.has_header, json_object_get(vector, "header") != NULL);
    if (packet.has_header)
        check_header(&packet.header, json_object_get(vector, "header"));
    assert_int_equal(packet.voice_count, json_array_size(voice));
    for (unsigned i = 0; i < packet.voice_count; i++) {
        uint8_t bits[IMBE_FRAME_SIZE];
        json_octets(json_array_get(voice, i), "imbe", bits, sizeof(bits));
        assert_memory_equal(packet.voice[i].bits, bits, sizeof(bits));
    }
    return packet;
}

static void captured_packets_parse_as_nists_tool_reads_them(void **state)
{
    static const char *const names[] = {"subnet_test", "VHF_UHF_ISSI", "origination_25", "azgate1",
                                        "all_call_demo_successful"};
    size_t checked = 0, size;
    for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
        char name[100], *rest;
        snprintf(name, sizeof(name), "vectors/p25/wire/captured/%s.jsonl", names[i]);
        char *text = (char *)read_whole_file(reference_path(name), &size);
        for (char *line = strtok_r(text, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
            uint8_t octets[FLOW_MAX_PAYLOAD];
            json_t *vector = json_loads(line, 0, NULL);
            check_fields(vector, octets, &size);
            json_decref(vector);
            checked++;
        }
        free(text);
    }
    assert_int_equal(checked, 124 + 122 + 166 + 89 + 1886);
}

static void check_both_ways(const json_t *packets)
{
    assert_true(json_array_size(packets) > 0);
    for (size_t i = 0; i < json_array_size(packets); i++) {
        uint8_t octets[FLOW_MAX_PAYLOAD], ours[FLOW_MAX_PAYLOAD];
        size_t size;
        const struct issi_packet packet = check_fields(json_array_get(packets, i), octets, &size);
        assert_int_equal(issi_write(&packet, ours), size - RTP_HEADER_SIZE);
        assert_memory_equal(ours, octets + RTP_HEADER_SIZE, size - RTP_HEADER_SIZE);
    }
}

static void we_write_the_same_octets_as_nists_tool(void **state)
{
    json_t *root = reference_json("vectors/p25/wire/issi-spurts.json"), *spurt;
    size_t i;
    json_array_foreach (json_object_get(root, "spurts"), i, spurt)
        check_both_ways(json_object_get(spurt, "packets"));
    check_both_ways(json_object_get(root, "control_packets"));
    json_decref(root);
}

static void check_spurt(const json_t *spurt)
{
    const uint8_t algorithm = json_number_of(spurt, "algid");
    struct leg_bench *bench = issi_bench_open(LMR_HOME, algorithm, 1);
    put_vector_key(bench, spurt);
    bench->config.lmr.group = json_number_of(spurt, "group");
    if (!bench->config.lmr.group)
        bench->config.lmr.called_unit = json_number_of(spurt, "unit");
    const nanos start = bench->now;
    size_t i;
    const json_t *packet;
    json_array_foreach (json_object_get(spurt, "packets"), i, packet) {
        uint8_t octets[FLOW_MAX_PAYLOAD];
        bench_advance(bench, start + json_number_of(packet, "t_ms") * MILLISECOND - bench->now);
        if (json_number_of(json_object_get(packet, "packet_type"), "type") != ISSI_GRANT)
            assert_int_equal(
                bench_receive(bench, octets, json_octets(packet, "hex", octets, sizeof(octets))),
                PACKETS_USED);
    }
    const size_t missing = json_number_of(spurt, "frames_missing_at_start");
    assert_heard_vector(bench, spurt, missing);
    assert_int_equal(bench->talker.unit, json_number_of(spurt, "unit"));
    assert_int_equal(bench->talker.emergency, json_number_of(spurt, "service_options") >> 7);
    lmr_bench_close(bench);
}

static void every_frame_of_each_spurt_is_recovered(void **state)
{
    json_t *root = reference_json("vectors/p25/wire/issi-spurts.json"), *spurt;
    size_t i;
    json_array_foreach (json_object_get(root, "spurts"), i, spurt)
        check_spurt(spurt);
    assert_int_equal(i, 5);
    json_decref(root);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(captured_packets_parse_as_nists_tool_reads_them),
        cmocka_unit_test(we_write_the_same_octets_as_nists_tool),
        cmocka_unit_test(every_frame_of_each_spurt_is_recovered),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
