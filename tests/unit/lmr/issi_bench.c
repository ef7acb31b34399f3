#include "tests/unit/lmr/issi_bench.h"

#include <stdio.h>

#include "lib/lmr/lmr.h"

void put_p25_key(struct key_table *table, const char *name, uint8_t algorithm, uint16_t id,
                 const char *hex)
{
    struct link_key key = {.kind = KEY_P25, .p25 = {.algorithm = algorithm, .id = id}};
    snprintf(key.name, sizeof(key.name), "%s", name);
    hex_octets(hex, key.p25.key, sizeof(key.p25.key));
    struct error error;
    assert_true(key_table_add_link_key(table, &key, &error));
}

struct leg_bench *issi_bench_open(enum lmr_role role, uint8_t algorithm, unsigned frames_per_packet)
{
    struct error error;
    struct key_table *table = key_table_create(&error);
    struct call_config config = call_config_defaults(LMR_P25_ISSI);
    config.lmr.role = role;
    config.lmr.wacn = 0xbee07;
    config.lmr.system = 0xad5;
    config.lmr.group = 0x333;
    config.lmr.frames_per_packet = frames_per_packet;
    assert_true(endpoint_from_text("198.18.0.3:30000", &config.lmr.remote));
    snprintf(config.mcptt.group_id, sizeof(config.mcptt.group_id), "sip:fire@mc.example");
    if (algorithm != P25_CLEAR) {
        snprintf(config.lmr.key, sizeof(config.lmr.key), "dispatch");
        put_p25_key(table, "dispatch", algorithm, 7, TEST_KEY);
    }
    return bench_open(&issi_leg, &config, table);
}

void issi_bench_close(struct leg_bench *bench)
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

enum counter issi_deliver(struct leg_bench *bench, struct issi_packet packet)
{
    static uint16_t sequence;
    uint8_t octets[FLOW_MAX_PAYLOAD];
    packet.has_talker = packet.talker.unit != 0;
    uint8_t *payload =
        rtp_write_header(octets, &(struct rtp_header){.payload_type = 100, .sequence = sequence++});
    return bench_receive(bench, octets, RTP_HEADER_SIZE + issi_write(&packet, payload));
}
