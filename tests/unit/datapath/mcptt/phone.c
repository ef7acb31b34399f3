#include "tests/unit/datapath/mcptt/phone.h"

struct key_table *table;
struct call_config config;
struct leg_bench *bench;

int phone_set_up(void **state)
{
    struct error error;
    table = key_table_create(&error);
    add_gmk(test_gmk(GMK_ID), GROUP);
    config = call_config_defaults(LMR_P25_ISSI);
    memcpy(config.mcptt.group_id, GROUP, sizeof(GROUP));
    config.mcptt.octet_aligned = true;
    endpoint_from_text("198.18.0.1:20000", &config.mcptt.local);
    endpoint_from_text("198.18.0.2:20000", &config.mcptt.remote);
    bench = bench_open(&mcptt_leg, &config, table);
    return 0;
}

int phone_tear_down(void **state)
{
    bench_close(bench);
    key_table_destroy(table);
    return 0;
}

void reopen(void)
{
    bench_close(bench);
    bench = bench_open(&mcptt_leg, &config, table);
}

struct gmk test_gmk(uint32_t id)
{
    struct gmk gmk = {.material = {.id = id, .rand_size = MC_KEY_SIZE}};
    uint64_t seed = id;
    for (size_t i = 0; i < MC_KEY_SIZE; i++) {
        gmk.material.key[i] = seeded_random(&seed);
        gmk.material.rand[i] = seeded_random(&seed);
    }
    return gmk;
}

void add_gmk(struct gmk gmk, const char *group)
{
    struct error error;
    assert_true(key_table_add_gmk(table, &gmk, &group, 1, &error));
}

int64_t wall_seconds(void)
{
    return leg_wall_time(bench->leg, bench->now) / SECOND;
}

bool leg_holds(const void *secret, size_t size)
{
    return memmem(bench->leg, mcptt_leg.size, secret, size) != NULL;
}

struct coded_frame test_frame(unsigned type, uint64_t number)
{
    struct coded_frame frame = {.type = type, .size = amrwb_frame_octets(type)};
    for (unsigned bit = 0; bit < amrwb_frame_bits(type); bit++)
        frame.bits[bit / 8] |= (seeded_random(&number) & 1) << (7 - bit % 8);
    return frame;
}

struct test_phone phone_of(const char *uri, uint32_t ssrc)
{
    struct test_phone phone = {
        .header = {.ssrc = ssrc, .sequence = 1000, .timestamp = ssrc, .payload_type = 97},
        .srtp = {.mki_size = 8, .carries_roc = true},
        .clear = config.mcptt.clear,
        .request = AMRWB_NO_REQUEST};
    phone_use_key(&phone, uri, GMK_ID);
    return phone;
}

void phone_use_key(struct test_phone *phone, const char *uri, uint32_t gmk_id)
{
    const struct gmk gmk = test_gmk(gmk_id);
    const uint32_t guk_id = derive_guk_id(&gmk.material, uri);
    derive_srtp_master(&gmk.material, CS_GROUP_VOICE, guk_id, &phone->srtp.master);
    bytes_put_be32(phone->srtp.mki, gmk_id);
    bytes_put_be32(phone->srtp.mki + 4, guk_id);
}

struct packet phone_wrap(struct test_phone *phone, const uint8_t *payload, size_t size)
{
    struct packet packet = {.size = RTP_HEADER_SIZE + size};
    memcpy(rtp_write_header(packet.octets, &phone->header), payload, size);
    if (!phone->clear)
        packet.size = oracle_seal(&phone->srtp, packet.octets, packet.size);
    if (++phone->header.sequence == 0)
        phone->srtp.roc++;
    return packet;
}

struct packet phone_frames(struct test_phone *phone, const uint8_t *types, unsigned count)
{
    uint8_t payload[FLOW_MAX_PAYLOAD] = {phone->request << 4};
    size_t size = 1 + count;
    for (unsigned i = 0; i < count; i++) {
        const struct coded_frame frame =
            test_frame(types[i], phone->header.timestamp + i * AMRWB_FRAME_TICKS);
        payload[1 + i] = amrwb_frame_header(types[i], true) | (i + 1 < count ? 0x80 : 0);
        memcpy(payload + size, frame.bits, frame.size);
        size += frame.size;
    }
    const struct packet packet = phone_wrap(phone, payload, size);
    phone->header.timestamp += count * AMRWB_FRAME_TICKS;
    return packet;
}

struct packet phone_speech(struct test_phone *phone)
{
    return phone_frames(phone, (uint8_t[]){AMRWB_12K65}, 1);
}

enum counter deliver(struct packet packet)
{
    return bench_receive(bench, packet.octets, packet.size);
}

enum counter talk(struct test_phone *phone)
{
    const enum counter fate = deliver(phone_speech(phone));
    bench_advance(bench, FRAME);
    return fate;
}
