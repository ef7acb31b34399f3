#include "tests/unit/datapath/lmr/lmr_bench.h"

#include <stdio.h>

#include "lib/datapath/lmr/issi/issi.h"
#include "lib/datapath/lmr/lmr.h"
#include "tests/support/link_key.h"

void put_p25_key(struct key_table *table, const char *name, uint8_t algorithm, uint16_t id,
                 const char *hex)
{
    struct link_key key = {.kind = KEY_P25, .p25 = {.algorithm = algorithm, .id = id}};
    snprintf(key.name, sizeof(key.name), "%s", name);
    hex_octets(hex, key.p25.key, sizeof(key.p25.key));
    struct error error;
    assert_true(publish_link_key(table, &key, &error));
}

struct call_config lmr_bench_config(enum lmr_kind kind, bool encrypted)
{
    struct call_config config = call_config_defaults(kind);
    config.lmr.wacn = 0xbee07;
    config.lmr.system = 0xad5;
    config.lmr.group = 0x333;
    assert_true(endpoint_from_text("198.18.0.1:30000", &config.lmr.local));
    assert_true(endpoint_from_text("198.18.0.3:30000", &config.lmr.remote));
    snprintf(config.mcptt.group_id, sizeof(config.mcptt.group_id), "sip:fire@mc.example");
    if (encrypted)
        snprintf(config.lmr.key, sizeof(config.lmr.key), "dispatch");
    return config;
}

struct leg_bench *lmr_bench_open(const struct call_config *config)
{
    struct error error;
    return bench_open(lmr_leg_type(config->lmr.kind), config, key_table_create(&error));
}

struct leg_bench *issi_bench_open(enum lmr_role role, uint8_t algorithm, unsigned frames_per_packet)
{
    struct call_config config = lmr_bench_config(LMR_P25_ISSI, algorithm != P25_CLEAR);
    config.lmr.role = role;
    config.lmr.frames_per_packet = frames_per_packet;
    struct leg_bench *bench = lmr_bench_open(&config);
    issi_of(bench->leg)->out.tsn = 62 + (role == LMR_HOME); /* so that the first is 1 or 2 */
    if (algorithm != P25_CLEAR)
        put_p25_key(bench->table, "dispatch", algorithm, 7, TEST_KEY);
    return bench;
}

json_int_t json_number_of(const json_t *object, const char *member)
{
    assert_non_null(json_object_get(object, member));
    return json_integer_value(json_object_get(object, member));
}

void put_vector_key(struct leg_bench *bench, const json_t *spurt)
{
    if (json_number_of(spurt, "algid") != P25_CLEAR)
        put_p25_key(bench->table, "dispatch", json_number_of(spurt, "algid"),
                    json_number_of(spurt, "kid"), json_string_value(json_object_get(spurt, "key")));
}

void assert_heard_vector(const struct leg_bench *bench, const json_t *spurt, size_t missing)
{
    const json_t *superframes = json_object_get(spurt, "superframes");
    assert_int_equal(bench->arrival_count, json_array_size(superframes) * P25_SUPERFRAME - missing);
    for (size_t i = 0; i < bench->arrival_count; i++) {
        const json_t *superframe = json_array_get(superframes, (i + missing) / P25_SUPERFRAME);
        const json_t *clear =
            json_array_get(json_object_get(superframe, "clear"), (i + missing) % P25_SUPERFRAME);
        uint8_t bits[IMBE_FRAME_SIZE];
        hex_octets(json_string_value(clear), bits, sizeof(bits));
        assert_memory_equal(bench->arrivals[i].frame.bits, bits, sizeof(bits));
        assert_int_equal(bench->arrivals[i].index, bench->arrivals[0].index + i);
    }
    assert_int_equal(bench->releases, 1);
}

void lmr_bench_close(struct leg_bench *bench)
{
    struct key_table *table = bench->table;
    bench_close(bench);
    key_table_destroy(table);
}

struct issi_packet issi_sent(const struct leg_bench *bench, unsigned index)
{
    assert_true(index < bench->packet_count);
    const struct bench_packet *sent = &bench->packets[index % BENCH_LOG_SIZE];
    struct issi_packet packet;
    assert_true(issi_parse(sent->octets + RTP_HEADER_SIZE, sent->size - RTP_HEADER_SIZE, &packet));
    return packet;
}

enum counter issi_deliver_as(struct leg_bench *bench, struct issi_packet packet, uint16_t sequence)
{
    uint8_t octets[FLOW_MAX_PAYLOAD];
    packet.has_talker = packet.talker.unit != 0;
    uint8_t *payload =
        rtp_write_header(octets, &(struct rtp_header){.payload_type = 100, .sequence = sequence});
    return bench_receive(bench, octets, RTP_HEADER_SIZE + issi_write(&packet, payload));
}

enum counter issi_deliver(struct leg_bench *bench, struct issi_packet packet)
{
    static uint16_t sequence;
    return issi_deliver_as(bench, packet, sequence++);
}
