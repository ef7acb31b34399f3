/* A TETRA radio and the system behind it, in either RTP format. It has the gateway's own payload
 * layout and SRTP, and sends at an even rate. */
#include "base/secret.h"
#include "lib/datapath/lmr/tetra/payload.h"
#include "lib/datapath/rtp/rtp.h"
#include "lib/datapath/rtp/srtp.h"
#include "lib/lab/station.h"

enum { PACKET_MAX = 512 };

struct tetra_radio {
    struct station station;
    const struct tetra_format *format;
    bool clear, has_heard;
    uint64_t index, heard_index;
    struct rtp_header first_heard; /* of the current spurt */
    struct srtp_cipher sealer, opener;
};

static const struct srtp_framing framing; /* no MKI, and no carried ROC */

static struct tetra_radio *radio_of(struct station *station)
{
    return (struct tetra_radio *)station;
}

static bool radio_open(struct station *station, struct error *error)
{
    struct tetra_radio *radio = radio_of(station);
    const struct lmr_config *lmr = &station->group.call.lmr;
    const struct srtp_link_key *key = &station->group.srtp;
    radio->format = lmr->kind == LMR_TETRA_ISI ? &tetra_isi_format : &tetra_audio_format;
    if (radio->format->whole_slots)
        station->config.frames_per_packet = 2;
    if (!station->config.ssrc)
        secret_random(&station->config.ssrc, sizeof(station->config.ssrc));
    radio->clear = !*lmr->key;
    radio->index = station->config.index;
    srtp_expand_master(&radio->sealer, key->suite, &key->receive);
    srtp_expand_master(&radio->opener, key->suite, &key->send);
    return true;
}

static void radio_press(struct station *station, nanos now)
{
    station_answer(station, true, now);
}

static void radio_send(struct station *station, const struct coded_frame *frames, unsigned count,
                       nanos now)
{
    struct tetra_radio *radio = radio_of(station);
    if (radio->format->whole_slots && count != 2)
        return;
    struct tetra_half halves[STATION_MAX_BUNDLE];
    uint8_t packet[PACKET_MAX];
    for (unsigned i = 0; i < count; i++)
        tetra_half_from_frame(&halves[i], &frames[i], (station->next_frame + i) % 2 == 0);
    const uint64_t frame_number =
        (uint64_t)(station->start / TETRA_FRAME_TIME) + station->next_frame;
    const struct rtp_header header = {
        .ssrc = station->config.ssrc,
        .timestamp = (uint32_t)(frame_number * TETRA_FRAME_TICKS),
        .sequence = (uint16_t)radio->index,
        .payload_type = station->group.call.lmr.payload_type,
        .marker = !station->next_frame,
    };
    size_t size = RTP_HEADER_SIZE + radio->format->write(rtp_write_header(packet, &header), halves,
                                                         count, (uint32_t)station->next_frame);
    if (!radio->clear)
        size = srtp_seal(&radio->sealer, framing, NULL, replay_roc(radio->index), packet, size);
    radio->index++;
    station_transmit(station, packet, size, now);
}

static bool seal_open_record(struct tetra_radio *radio, struct rtp_packet *packet, uint8_t *room)
{
    const bool known = radio->has_heard && packet->header.ssrc == radio->first_heard.ssrc;
    const uint32_t roc =
        known ? replay_nearest_roc(radio->heard_index, packet->header.sequence) : 0;
    struct srtp_plaintext plain = {.octets = room};
    if (srtp_open_searching(&radio->opener, framing, roc, packet, &plain) != PACKETS_USED)
        return false;
    radio->heard_index = plain.index;
    packet->payload = room;
    packet->payload_size = plain.size;
    return true;
}

static bool radio_receive(struct station *station, const uint8_t *payload, size_t size, nanos now)
{
    struct tetra_radio *radio = radio_of(station);
    uint8_t room[PACKET_MAX];
    struct rtp_packet packet;
    struct tetra_payload halves;
    if (size > sizeof(room) ||
        rtp_parse_as((uint8_t *)payload, size, station->group.call.lmr.payload_type, &packet) !=
            PACKETS_USED ||
        (!radio->clear && !seal_open_record(radio, &packet, room)) ||
        radio->format->parse(packet.payload, packet.payload_size, &halves) != PACKETS_USED)
        return false;
    const bool opens = !radio->has_heard || packet.header.marker;
    if (opens)
        radio->first_heard = packet.header;
    radio->has_heard = true;
    const uint32_t ticks = packet.header.timestamp - radio->first_heard.timestamp;
    for (unsigned i = 0; i < halves.count; i++) {
        struct heard_frame heard = {.index = ticks / TETRA_FRAME_TICKS + i,
                                    .opens = opens && i == 0};
        tetra_half_to_frame(&halves.halves[i], &heard.frame);
        station_hear(station, &heard, now);
    }
    return true;
}

const struct station_type tetra_radio_type = {
    .name = "TETRA radio",
    .format = FORMAT_TETRA,
    .frame_time = TETRA_FRAME_TIME,
    .size = sizeof(struct tetra_radio),
    .open = radio_open,
    .press = radio_press,
    .send = radio_send,
    .receive = radio_receive,
};
