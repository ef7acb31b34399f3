#include "lib/lab/load/phone.h"

#include "base/secret.h"
#include "lib/datapath/rtp/amrwb_payload.h"
#include "lib/datapath/rtp/rtp.h"
#include "lib/datapath/rtp/srtp.h"

#define FRAME_TIME (20 * MILLISECOND)

enum { PACKET_MAX = RTP_HEADER_SIZE + AMRWB_ONE_FRAME_PAYLOAD_MAX + SRTP_MAX_TRAILER };

static const struct srtp_framing framing = {SRTP_MKI_MAX, .carries_roc = true};

struct load_stream {
    uint8_t mki[SRTP_MKI_MAX];
    struct srtp_cipher cipher;
};

struct load_phone {
    struct station station;
    uint64_t index;
    uint32_t first_timestamp; /* of the spurt that it hears */
    uint32_t last_gmk;
    struct load_stream sending, hearing;
    struct mc_key other_gmk;
};

static struct load_phone *phone_of(const struct station *station)
{
    return (struct load_phone *)station;
}

static void key_stream(struct load_stream *stream, const struct mc_key *gmk, uint32_t guk_id)
{
    struct srtp_master master;
    derive_srtp_master(gmk, CS_GROUP_VOICE, guk_id, &master);
    srtp_expand_master(&stream->cipher, SRTP_AES_128_GCM, &master);
    bytes_put_be32(stream->mki, gmk->id);
    bytes_put_be32(stream->mki + 4, guk_id);
}

static void key_sending(struct station *station)
{
    const struct mc_key *gmk = &station->group.gmk;
    key_stream(&phone_of(station)->sending, gmk, derive_guk_id(gmk, "sip:phone@mc.example"));
}

void load_phone_offer_gmk(struct station *station, const struct mc_key *gmk)
{
    phone_of(station)->other_gmk = *gmk;
}

void load_phone_change_gmk(struct station *station)
{
    const struct mc_key old = station->group.gmk;
    station->group.gmk = phone_of(station)->other_gmk;
    phone_of(station)->other_gmk = old;
    key_sending(station);
}

uint32_t load_phone_last_gmk(const struct station *station)
{
    return phone_of(station)->last_gmk;
}

static bool phone_open(struct station *station, struct error *error)
{
    secret_random(&station->config.ssrc, sizeof(station->config.ssrc));
    phone_of(station)->index = station->config.index;
    phone_of(station)->other_gmk = station->group.gmk;
    key_sending(station);
    phone_of(station)->hearing = phone_of(station)->sending;
    return true;
}

static void phone_press(struct station *station, nanos now)
{
    station_answer(station, true, now);
}

static void phone_send(struct station *station, const struct coded_frame *frames, unsigned count,
                       nanos now)
{
    struct load_phone *phone = phone_of(station);
    const uint64_t frame_number = (uint64_t)(station->start / FRAME_TIME) + station->next_frame;
    const struct rtp_header header = {
        .ssrc = station->config.ssrc,
        .timestamp = (uint32_t)(frame_number * AMRWB_FRAME_TICKS),
        .sequence = (uint16_t)phone->index,
        .payload_type = station->group.call.mcptt.payload_type,
        .marker = !station->next_frame,
    };
    uint8_t packet[PACKET_MAX];
    size_t size = RTP_HEADER_SIZE + amrwb_payload_write(rtp_write_header(packet, &header), false,
                                                        AMRWB_NO_REQUEST, frames);
    size = srtp_seal(&phone->sending.cipher, framing, phone->sending.mki,
                     replay_roc(phone->index++), packet, size);
    phone->last_gmk = bytes_get_be32(phone->sending.mki);
    station_transmit(station, packet, size, now);
}

static bool seal_open_record(struct load_phone *phone, const struct rtp_packet *packet,
                             struct srtp_plaintext *plain)
{
    const uint8_t *mki = srtp_find_mki(packet, SRTP_AES_128_GCM, framing);
    if (!mki)
        return false;
    if (memcmp(mki, phone->hearing.mki, SRTP_MKI_MAX) != 0) {
        const bool other = bytes_get_be32(mki) == phone->other_gmk.id;
        key_stream(&phone->hearing, other ? &phone->other_gmk : &phone->station.group.gmk,
                   bytes_get_be32(mki + 4));
    }
    if (srtp_open(&phone->hearing.cipher, framing, 0, packet, plain) != PACKETS_USED)
        return false;
    phone->last_gmk = bytes_get_be32(phone->hearing.mki);
    return true;
}

static bool phone_receive(struct station *station, const uint8_t *payload, size_t size, nanos now)
{
    struct load_phone *phone = phone_of(station);
    uint8_t room[PACKET_MAX];
    struct rtp_packet packet;
    struct srtp_plaintext plain = {.octets = room};
    struct amrwb_payload speech;
    if (size > sizeof(room) ||
        rtp_parse_header((uint8_t *)payload, size, &packet) != PACKETS_USED ||
        !seal_open_record(phone, &packet, &plain) ||
        !amrwb_payload_parse(&speech, room, plain.size, false) || speech.frame_count != 1)
        return false;
    if (packet.header.marker)
        phone->first_timestamp = packet.header.timestamp;
    struct heard_frame heard = {
        .index = (packet.header.timestamp - phone->first_timestamp) / AMRWB_FRAME_TICKS,
        .opens = packet.header.marker,
    };
    amrwb_payload_next(&speech, &heard.frame);
    station_hear(station, &heard, now);
    return true;
}

const struct station_type load_phone_type = {
    .name = "phone",
    .format = FORMAT_AMRWB,
    .frame_time = FRAME_TIME,
    .size = sizeof(struct load_phone),
    .open = phone_open,
    .press = phone_press,
    .send = phone_send,
    .receive = phone_receive,
};
