#include "tests/unit/datapath/lmr/air.h"

#include <stdio.h>

#include "lib/datapath/lmr/p25/reed_solomon.h"
#include "tests/support/link_key.h"

void air_put_key(struct leg_bench *bench, const char *name, uint16_t id, uint16_t sln,
                 uint8_t keyset)
{
    struct link_key key = {
        .kind = KEY_P25, .p25 = {.algorithm = P25_AES_256, .id = id, .sln = sln, .keyset = keyset}};
    snprintf(key.name, sizeof(key.name), "%s", name);
    snprintf((char *)key.p25.key, sizeof(key.p25.key), "%s", name);
    MUST(publish_link_key(bench->table, &key, &error));
}

struct leg_bench *air_bench_open(enum lmr_kind kind, enum lmr_role role, enum carriage carriage)
{
    struct call_config config = lmr_bench_config(kind, true);
    config.lmr.role = role;
    config.carriage = carriage;
    struct leg_bench *bench = lmr_bench_open(&config);
    if (carriage == CARRY_END_TO_END)
        bench->leg->passthrough = bench->leg->type->end_to_end;
    air_put_key(bench, "dispatch", OWN_ID, 0, 0);
    air_put_key(bench, "police", OTHER_ID, 0, 0);
    return bench;
}

static const struct p25_key *key_of(const struct air *air)
{
    const struct link_key *key = group_keys_find_link(air->bench->leg->keys, KEY_P25, air->key);
    assert_non_null(key);
    return &key->p25;
}

void air_use_key(struct air *air, const char *key)
{
    air->key = key;
    air->sync = (struct p25_sync){.algorithm = P25_CLEAR};
    if (key)
        air->sync =
            (struct p25_sync){0x1234567 + air->control.source, key_of(air)->id, P25_AES_256};
}

struct air air_radio(struct leg_bench *bench, uint32_t unit, uint16_t group, const char *key)
{
    struct air air = {
        .bench = bench,
        .rtp = {.ssrc = bench->config.lmr.kind == LMR_P25_ISSI ? ISSI_SSRC_HOME : unit,
                .sequence = (uint16_t)(unit * 1000),
                .payload_type = 100},
        .source_port = bench->config.lmr.remote.port,
        .tsn = 1 + unit % 60,
        .nac = 0x293,
        .group = group,
        .control = {.source = unit, .target = group},
    };
    air_use_key(&air, key);
    return air;
}

enum counter air_deliver(struct air *air, const uint8_t *payload, size_t size)
{
    uint8_t octets[FLOW_MAX_PAYLOAD];
    memcpy(rtp_write_header(octets, &air->rtp), payload, size);
    air->rtp.sequence += !air->unnumbered;
    struct flow *flow = air->bench->leg->flows[0];
    return bench_receive_from(air->bench, flow,
                              (struct endpoint){flow->remote.ip, air->source_port}, octets,
                              RTP_HEADER_SIZE + size);
}

static bool on_issi(const struct air *air)
{
    return air->bench->config.lmr.kind == LMR_P25_ISSI;
}

static enum counter send_issi(struct air *air, struct issi_packet packet)
{
    uint8_t payload[FLOW_MAX_PAYLOAD];
    packet.tsn = air->tsn;
    packet.options = air->options;
    packet.has_talker = packet.type != ISSI_END;
    packet.talker = (struct issi_talker){0xbee07, air->control.source, 0xad5, 4};
    return air_deliver(air, payload, issi_write(&packet, payload));
}

static enum counter send_dfsi(struct air *air, struct dfsi_packet packet)
{
    uint8_t payload[FLOW_MAX_PAYLOAD];
    packet.nid = air->nac << 4;
    return air_deliver(air, payload, dfsi_write(&packet, payload));
}

enum counter air_start(struct air *air)
{
    const bool home = air->bench->config.lmr.role == LMR_HOME;
    return on_issi(air)
               ? send_issi(air, (struct issi_packet){.type = home ? ISSI_REQUEST : ISSI_START})
               : send_dfsi(air, (struct dfsi_packet){.start = true});
}

enum counter air_header(struct air *air)
{
    if (on_issi(air))
        return send_issi(air,
                         (struct issi_packet){.type = ISSI_PROGRESS,
                                              .has_header = true,
                                              .header = {.sync = air->sync, .group = air->group}});
    struct dfsi_packet packet = {.header_parts = 1};
    dfsi_header_write(&air->sync, air->group, packet.header);
    send_dfsi(air, packet);
    packet.header_parts = 2;
    return send_dfsi(air, packet);
}

enum counter air_end(struct air *air)
{
    return on_issi(air) ? send_issi(air, (struct issi_packet){.type = ISSI_END})
                        : send_dfsi(air, (struct dfsi_packet){.end = true});
}

static void add_piece(const struct air *air, struct p25_voice *voice)
{
    uint8_t word[P25_WORD_SIZE];
    unsigned piece = voice->position - P25_SYNC_FIRST;
    if (piece < P25_WORD_PIECES) {
        p25_sync_write(&air->sync, word);
    } else {
        struct p25_link_control control = air->control;
        control.options = air->options;
        dfsi_link_control_write(&control, word);
        word[0] |= air->control_flags;
        word[1] = air->manufacturer;
        reed_solomon_encode(RS_24_12, word);
        piece = voice->position - P25_LINK_CONTROL_FIRST;
    }
    if (piece < P25_WORD_PIECES)
        memcpy(voice->piece, word + piece * P25_PIECE_SIZE, P25_PIECE_SIZE);
}

struct p25_voice air_next(struct air *air, const uint8_t *bits)
{
    struct p25_voice voice = {.position = air->frames++ % P25_SUPERFRAME, .errors = air->errors};
    if (!voice.position) {
        memset(air->keystream, 0, sizeof(air->keystream));
        if (air->key)
            p25_keystream(key_of(air), air->sync.mi, air->keystream);
        air->sync.mi = p25_mi_next(air->sync.mi);
    }
    if (bits)
        memcpy(voice.bits, bits, IMBE_FRAME_SIZE);
    else
        memset(voice.bits, (uint8_t)air->control.source, IMBE_FRAME_SIZE);
    p25_crypt_frame(air->keystream, voice.position, voice.bits);
    add_piece(air, &voice);
    return voice;
}

enum counter air_send(struct air *air, const struct p25_voice *voice)
{
    if (on_issi(air))
        return send_issi(
            air, (struct issi_packet){.type = ISSI_PROGRESS, .voice_count = 1, .voice = {*voice}});
    return send_dfsi(air, (struct dfsi_packet){.voice_count = 1, .voice = {*voice}});
}

enum counter air_talk(struct air *air, unsigned frames)
{
    enum counter fate = PACKETS_USED;
    while (frames--) {
        const struct p25_voice voice = air_next(air, NULL);
        fate = air_send(air, &voice);
        bench_advance(air->bench, P25_FRAME_TIME);
    }
    return fate;
}

unsigned air_heard(const struct air *air)
{
    uint8_t bits[IMBE_FRAME_SIZE];
    memset(bits, (uint8_t)air->control.source, sizeof(bits));
    unsigned count = 0;
    assert_true(air->bench->arrival_count <= BENCH_LOG_SIZE);
    for (unsigned i = 0; i < air->bench->arrival_count; i++)
        count += !memcmp(air->bench->arrivals[i].frame.bits, bits, sizeof(bits));
    return count;
}
