#include "lib/lab/phone.h"

#include "base/secret.h"
#include "codecs/amrwb/amrwb.h"
#include "lib/datapath/rtp/rtp.h"
#include "lib/lab/phone_private.h"

#define FRAME_TIME (20 * MILLISECOND)

static struct phone *phone_of(struct station *station)
{
    return (struct phone *)station;
}

uint32_t phone_guk_id_of_unit(const struct mc_key *gmk, uint32_t unit)
{
    char uri[CALL_URI_MAX];
    snprintf(uri, sizeof(uri), "sip:%u@" LAB_DOMAIN, unit);
    return derive_guk_id(gmk, uri);
}

static bool open_sending(struct phone *phone)
{
    const struct station *station = &phone->station;
    const struct mc_key *gmk = &station->group.gmk;
    phone_srtp_close(&phone->sending);
    return phone_srtp_open(&phone->sending, phone->form, gmk,
                           derive_guk_id(gmk, station->config.uri), station->config.ssrc);
}

void phone_offer_gmk(struct station *station, const struct mc_key *gmk)
{
    phone_of(station)->other_gmk = *gmk;
}

void phone_change_gmk(struct station *station, const struct mc_key *gmk)
{
    struct phone *phone = phone_of(station);
    phone->other_gmk = station->group.gmk;
    station->group.gmk = *gmk;
    open_sending(phone);
}

void phone_change_ssrc(struct station *station, uint32_t ssrc)
{
    station->config.ssrc = ssrc;
    if (!station->group.call.mcptt.clear)
        open_sending(phone_of(station));
}

bool phone_open(struct station *station, struct error *error)
{
    struct phone *phone = phone_of(station);
    const struct mcptt_config *mcptt = &station->group.call.mcptt;
    if (!station->config.uri)
        station->config.uri = "sip:phone@mc.example";
    if (!station->config.ssrc)
        secret_random(&station->config.ssrc, sizeof(station->config.ssrc));
    phone->form = (struct phone_srtp_form){
        .mki_size = mcptt->mki_size,
        .roc_trailer = mcptt->roc_trailer == ROC_TRAILER_EVERY_PACKET,
        .private_call = mcptt->pck_role != PCK_NONE,
        .of_initiator = mcptt->pck_role == PCK_RECEIVER,
    };
    phone->other_gmk = station->group.gmk;
    phone->index = station->config.index;
    return mcptt->clear || open_sending(phone) || failure(error, "libsrtp2 has no AES-GCM");
}

void phone_close(struct station *station)
{
    phone_srtp_close(&phone_of(station)->sending);
    phone_srtp_close(&phone_of(station)->hearing);
}

static void phone_press(struct station *station, nanos now)
{
    phone_of(station)->in_speech = false;
    station_answer(station, true, now);
}

void phone_transmit(struct phone *phone, const uint8_t *payload, size_t size, unsigned ticks,
                    bool marker, nanos now)
{
    struct station *station = &phone->station;
    const struct mcptt_config *mcptt = &station->group.call.mcptt;
    const uint64_t frame_number = (uint64_t)(station->start / FRAME_TIME) + station->next_frame;
    const struct rtp_header header = {
        .ssrc = station->config.ssrc,
        .timestamp = (uint32_t)(frame_number * ticks),
        .sequence = (uint16_t)phone->index,
        .payload_type = mcptt->payload_type,
        .marker = marker,
    };
    _Alignas(4) uint8_t packet[PHONE_PACKET_MAX];
    memcpy(rtp_write_header(packet, &header), payload, size);
    size += RTP_HEADER_SIZE;
    if (!mcptt->clear)
        size = phone_srtp_seal(&phone->sending, packet, size, (uint32_t)(phone->index >> 16));
    phone->index++;
    if (size)
        station_transmit(station, packet, size, now);
}

static void phone_send(struct station *station, const struct coded_frame *frames, unsigned count,
                       nanos now)
{
    struct phone *phone = phone_of(station);
    const struct mcptt_config *mcptt = &station->group.call.mcptt;
    const bool marker = !phone->in_speech && frames[0].type < AMRWB_MODES;
    phone->in_speech = frames[count - 1].type < AMRWB_MODES;
    /* RFC 4867 4.3.2: NO_DATA neither ends a packet nor makes one. */
    while (count && frames[count - 1].type == AMRWB_NO_DATA)
        count--;
    if (!count)
        return;

    uint8_t payload[PHONE_PAYLOAD_MAX];
    const size_t size = phone_payload_pack(frames, count, mcptt->octet_aligned, payload);
    phone_transmit(phone, payload, size, AMRWB_FRAME_TICKS, marker, now);
}

/* Returns the size of the RTP packet inside, or 0. */
static size_t seal_open_record(struct phone *phone, uint8_t *packet, size_t size)
{
    const uint8_t *mki = phone_srtp_mki(phone->form, packet, size);
    if (!mki)
        return 0;
    const struct mc_key *gmk = &phone->station.group.gmk;
    if (gmk->id != bytes_get_be32(mki))
        gmk = &phone->other_gmk;
    if (gmk->id != bytes_get_be32(mki))
        return 0;
    const uint32_t ssrc = bytes_get_be32(packet + 8);
    const uint32_t guk_id = phone->form.mki_size == 8
                                ? bytes_get_be32(mki + 4)
                                : phone_guk_id_of_unit(gmk, phone->station.config.unit);

    struct phone_srtp *stream = &phone->hearing;
    if (!stream->session || stream->ssrc != ssrc || stream->gmk_id != gmk->id ||
        stream->guk_id != guk_id) {
        phone_srtp_close(stream);
        struct phone_srtp_form form = phone->form;
        form.of_initiator = !form.of_initiator;
        if (!phone_srtp_open(stream, form, gmk, guk_id, ssrc))
            return 0;
    }
    return phone_srtp_unseal(stream, packet, size);
}

bool phone_unwrap(struct phone *phone, const uint8_t *datagram, size_t size, uint8_t *room,
                  struct rtp_packet *packet)
{
    const struct mcptt_config *mcptt = &phone->station.group.call.mcptt;
    if (size > PHONE_PACKET_MAX)
        return false;
    memcpy(room, datagram, size); /* libsrtp2 reads the header as aligned words */
    if (!mcptt->clear)
        size = seal_open_record(phone, room, size);
    return rtp_parse_as(room, size, mcptt->payload_type, packet) == PACKETS_USED;
}

static bool phone_receive(struct station *station, const uint8_t *payload, size_t size, nanos now)
{
    struct phone *phone = phone_of(station);
    const struct mcptt_config *mcptt = &station->group.call.mcptt;
    _Alignas(4) uint8_t room[PHONE_PACKET_MAX];
    struct rtp_packet packet;
    if (!phone_unwrap(phone, payload, size, room, &packet))
        return false;
    struct coded_frame frames[STATION_MAX_BUNDLE];
    const unsigned count =
        phone_payload_unpack(packet.payload, packet.payload_size, mcptt->octet_aligned, frames);
    if (!count)
        return false;

    /* The gateway sends no DTX, so each marker opens a spurt. */
    const bool opens = !phone->has_heard || packet.header.marker;
    if (opens)
        phone->first_heard = packet.header;
    phone->has_heard = true;
    const uint32_t ticks = packet.header.timestamp - phone->first_heard.timestamp;
    for (unsigned i = 0; i < count; i++) {
        const struct heard_frame heard = {
            .frame = frames[i],
            .index = ticks / AMRWB_FRAME_TICKS + i,
            .talker = phone->hearing.guk_id,
            .opens = opens && i == 0,
        };
        station_hear(station, &heard, now);
    }
    return true;
}

const struct station_type phone_type = {
    .name = "phone",
    .format = FORMAT_AMRWB,
    .frame_time = FRAME_TIME,
    .size = sizeof(struct phone),
    .open = phone_open,
    .close = phone_close,
    .press = phone_press,
    .send = phone_send,
    .receive = phone_receive,
};
