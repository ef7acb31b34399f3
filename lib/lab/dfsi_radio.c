/* A P25 radio and its fixed station on the DFSI (TIA-102.BAHA), without the control service. */
#include "base/util.h"
#include "lib/datapath/lmr/dfsi/packet.h"
#include "lib/datapath/rtp/rtp.h"
#include "lib/lab/p25_voice.h"

enum { ENDS = 2, BOTH_PARTS = (1 << DFSI_HEADER_PARTS) - 1, PAYLOAD_MAX = 256 };

struct dfsi_radio {
    struct station station;
    struct rtp_header rtp;
    struct p25_talker voice;
    uint8_t link_control[P25_WORD_SIZE];

    bool hearing;
    uint8_t header_parts;
    uint8_t header[DFSI_HEADER_PARTS * DFSI_PART_SYMBOLS];
    uint8_t heard_control[P25_WORD_SIZE];
    struct p25_listener listener;
};

static struct dfsi_radio *radio_of(struct station *station)
{
    return (struct dfsi_radio *)station;
}

static void transmit(struct dfsi_radio *radio, const struct dfsi_packet *packet, nanos now)
{
    uint8_t octets[RTP_HEADER_SIZE + PAYLOAD_MAX];
    const size_t size = dfsi_write(packet, rtp_write_header(octets, &radio->rtp));
    radio->rtp.sequence++;
    radio->rtp.timestamp += packet->voice_count * P25_FRAME_TICKS;
    station_transmit(&radio->station, octets, RTP_HEADER_SIZE + size, now);
}

/* Which piece of link control the frame at `position` carries, or NULL. */
static uint8_t *control_piece(uint8_t word[P25_WORD_SIZE], unsigned position)
{
    const unsigned piece = position - P25_LINK_CONTROL_FIRST;
    return piece < P25_WORD_PIECES ? word + P25_PIECE_SIZE * piece : NULL;
}

static bool radio_open(struct station *station, struct error *error)
{
    radio_of(station)->rtp = (struct rtp_header){
        .ssrc = station->config.unit,
        .sequence = (uint16_t)station->config.index,
        .payload_type = station->group.call.lmr.payload_type,
    };
    p25_voice_prepare(station);
    return station->config.frames_per_packet <= DFSI_MAX_VOICE ||
           failure(error, "a packet holds at most %d frames", DFSI_MAX_VOICE);
}

static void radio_press(struct station *station, nanos now)
{
    struct dfsi_radio *radio = radio_of(station);
    const struct lmr_config *lmr = &station->group.call.lmr;
    p25_voice_begin(&radio->voice, station);
    const struct p25_link_control control = {
        .source = station->config.unit,
        .target = (uint16_t)lmr->group,
        .options = p25_voice_options(station),
    };
    dfsi_link_control_write(&control, radio->link_control);

    struct dfsi_packet packet = {.start = true, .nid = lmr->nac << 4 | P25_UNIT_HEADER};
    transmit(radio, &packet, now);
    packet.start = false;
    dfsi_header_write(&radio->voice.sync, (uint16_t)lmr->group, packet.header);
    for (unsigned part = 0; part < DFSI_HEADER_PARTS && !station->config.late_entry; part++) {
        packet.header_parts = 1 << part;
        transmit(radio, &packet, now);
    }
    station_answer(station, true, now);
}

static void radio_send(struct station *station, const struct coded_frame *frames, unsigned count,
                       nanos now)
{
    struct dfsi_radio *radio = radio_of(station);
    struct dfsi_packet packet = {0};
    const size_t first = station->next_frame, first_sent = station->config.late_entry;
    for (unsigned i = 0; i < count; i++) {
        struct p25_voice *voice = &packet.voice[packet.voice_count];
        *voice = p25_voice_next(&radio->voice, station, &frames[i]);
        const uint8_t *piece = control_piece(radio->link_control, voice->position);
        if (piece)
            memcpy(voice->piece, piece, P25_PIECE_SIZE);
        packet.voice_count += first + i >= first_sent;
    }
    if (packet.voice_count)
        transmit(radio, &packet, now);
}

static void radio_release(struct station *station, nanos now)
{
    for (unsigned i = 0; i < ENDS; i++)
        transmit(radio_of(station), &(struct dfsi_packet){.end = true}, now);
}

static void take_header(struct dfsi_radio *radio, const struct dfsi_packet *packet)
{
    for (unsigned i = 0; i < sizeof(radio->header); i++)
        if (packet->header_parts >> i / DFSI_PART_SYMBOLS & 1)
            radio->header[i] = packet->header[i];
    radio->header_parts |= packet->header_parts;
    struct p25_sync sync;
    if (radio->header_parts != BOTH_PARTS || !dfsi_header_read(radio->header, &sync))
        return;
    radio->header_parts = 0;
    radio->listener = (struct p25_listener){0};
    p25_voice_hear_header(&radio->listener, &sync);
}

static bool take_voice(struct dfsi_radio *radio, const struct p25_voice *voice, nanos now)
{
    uint8_t *piece = control_piece(radio->heard_control, voice->position);
    if (piece)
        memcpy(piece, voice->piece, P25_PIECE_SIZE);
    struct p25_link_control control;
    if (voice->position == P25_LINK_CONTROL_FIRST + P25_WORD_PIECES - 1 &&
        dfsi_link_control_read(radio->heard_control, &control)) {
        radio->listener.unit = control.source;
        radio->listener.emergency = control.options & P25_EMERGENCY;
    }
    radio->hearing = true;
    return p25_voice_hear(&radio->listener, &radio->station, voice, now);
}

static bool radio_receive(struct station *station, const uint8_t *payload, size_t size, nanos now)
{
    struct dfsi_radio *radio = radio_of(station);
    struct rtp_packet rtp;
    struct dfsi_packet packet;
    if (rtp_parse_as((uint8_t *)payload, size, radio->rtp.payload_type, &rtp) != PACKETS_USED ||
        !dfsi_parse(rtp.payload, rtp.payload_size, &packet))
        return false;
    if (packet.start)
        transmit(radio, &(struct dfsi_packet){.acknowledge = true}, now);
    if (packet.header_parts)
        take_header(radio, &packet);
    bool understood = !packet.unreadable;
    for (unsigned i = 0; i < packet.voice_count; i++)
        understood &= take_voice(radio, &packet.voice[i], now);
    if (packet.end && radio->hearing) {
        station->figures.ends_heard++;
        radio->hearing = false;
        radio->listener = (struct p25_listener){0};
    }
    return understood;
}

const struct station_type dfsi_radio_type = {
    .name = "DFSI radio",
    .format = FORMAT_IMBE,
    .frame_time = P25_FRAME_TIME,
    .size = sizeof(struct dfsi_radio),
    .open = radio_open,
    .press = radio_press,
    .send = radio_send,
    .release = radio_release,
    .receive = radio_receive,
};
