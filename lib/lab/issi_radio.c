/* A P25 radio and its RFSS on the ISSI (TIA-102.BACA), in the role that the gateway does not have.
 */
#include "base/util.h"
#include "lib/datapath/lmr/issi/packet.h"
#include "lib/datapath/rtp/rtp.h"
#include "lib/lab/p25_voice.h"

#define REQUEST_PERIOD (500 * MILLISECOND)
#define START_PERIOD (360 * MILLISECOND)
#define HEARTBEAT_PERIOD (10 * SECOND)
#define END_PERIOD (20 * MILLISECOND)

enum { REPEATS = 4, TSN_LIMIT = 128, FRAME_TICKS = 160, MOST_BUNDLED = 3 };

struct issi_radio {
    struct station station;
    bool home;
    uint16_t sequence;
    uint32_t timestamp;

    uint8_t tsn; /* of its own spurt */
    struct p25_talker voice;
    struct {
        enum issi_type type;
        unsigned left;
        nanos period, due;
    } repeat; /* a Request, a Start or an End */

    uint8_t asking_tsn; /* the gateway's request, to be answered at `answer_due` */
    nanos answer_due;
    nanos heartbeat_due;

    uint8_t heard_tsn; /* 0 between spurts */
    uint8_t ended_tsn;
    struct p25_listener listener;
};

static struct issi_radio *radio_of(struct station *station)
{
    return (struct issi_radio *)station;
}

static void transmit(struct issi_radio *radio, const struct issi_packet *packet, nanos now)
{
    const struct rtp_header header = {
        .ssrc = issi_ssrc(&radio->station.group.call.lmr, radio->home),
        .timestamp = radio->timestamp,
        .sequence = radio->sequence++,
        .payload_type = radio->station.group.call.lmr.payload_type,
    };
    radio->timestamp += packet->voice_count * FRAME_TICKS;
    uint8_t octets[RTP_HEADER_SIZE + 256];
    const size_t size = issi_write(packet, rtp_write_header(octets, &header));
    station_transmit(&radio->station, octets, RTP_HEADER_SIZE + size, now);
}

static struct issi_packet own_packet(const struct issi_radio *radio, enum issi_type type)
{
    const struct station_config *config = &radio->station.config;
    const struct lmr_config *lmr = &radio->station.group.call.lmr;
    return (struct issi_packet){
        .type = type,
        .options = p25_voice_options(&radio->station),
        .tsn = radio->tsn,
        .has_talker = type != ISSI_END,
        .talker = {.wacn = lmr->wacn,
                   .system = lmr->system,
                   .unit = config->unit,
                   .priority = config->priority ? config->priority : P25_DEFAULT_PRIORITY},
    };
}

static void send_repeatedly(struct issi_radio *radio, enum issi_type type, nanos period, nanos now)
{
    const struct issi_packet packet = own_packet(radio, type);
    transmit(radio, &packet, now);
    radio->repeat.type = type;
    radio->repeat.left = REPEATS - 1;
    radio->repeat.period = period;
    radio->repeat.due = now + period;
}

static bool radio_open(struct station *station, struct error *error)
{
    struct issi_radio *radio = radio_of(station);
    radio->home = station->group.call.lmr.role == LMR_SERVING;
    radio->sequence = (uint16_t)station->config.index;
    radio->tsn = station->config.first_tsn + radio->home; /* the home's are odd */
    radio->repeat.due = radio->answer_due = NEVER;
    radio->heartbeat_due = station->config.sends_heartbeats ? 0 : NEVER;
    p25_voice_prepare(station);
    return station->config.frames_per_packet <= MOST_BUNDLED ||
           failure(error, "a packet holds at most %d frames", MOST_BUNDLED);
}

static void radio_press(struct station *station, nanos now)
{
    struct issi_radio *radio = radio_of(station);
    radio->tsn = (radio->tsn + 2) % TSN_LIMIT;
    if (!radio->tsn)
        radio->tsn = 2;
    p25_voice_begin(&radio->voice, station);
    if (radio->home) {
        send_repeatedly(radio, ISSI_START, START_PERIOD, now);
        station_answer(station, true, now);
    } else {
        send_repeatedly(radio, ISSI_REQUEST, REQUEST_PERIOD, now);
        if (station->config.impatient)
            radio->repeat.due = NEVER;
    }
}

static void send_header_word(struct issi_radio *radio, nanos now)
{
    const struct lmr_config *lmr = &radio->station.group.call.lmr;
    struct issi_packet packet = own_packet(radio, ISSI_PROGRESS);
    packet.has_header = true;
    packet.header = (struct issi_header_word){
        .sync = radio->voice.sync,
        .group = (uint16_t)lmr->group,
        .nid = (uint16_t)(lmr->nac << 4),
        .frames_per_packet = radio->station.config.frames_per_packet,
    };
    transmit(radio, &packet, now);
}

static void radio_send(struct station *station, const struct coded_frame *frames, unsigned count,
                       nanos now)
{
    struct issi_radio *radio = radio_of(station);
    if (!station->next_frame && !station->config.late_entry)
        send_header_word(radio, now);
    struct issi_packet packet = own_packet(radio, ISSI_PROGRESS);
    for (unsigned i = 0; i < count; i++) {
        packet.voice[packet.voice_count] = p25_voice_next(&radio->voice, station, &frames[i]);
        packet.voice_count += station->next_frame + i >= station->config.late_entry;
    }
    if (packet.voice_count)
        transmit(radio, &packet, now);
}

static void radio_release(struct station *station, nanos now)
{
    send_repeatedly(radio_of(station), ISSI_END, END_PERIOD, now);
}

static void take_answer(struct issi_radio *radio, const struct issi_packet *packet, nanos now)
{
    if (packet->tsn != radio->tsn)
        return;
    if (radio->repeat.type == ISSI_REQUEST)
        radio->repeat.due = NEVER;
    if (packet->type != ISSI_WAIT)
        station_answer(&radio->station, packet->type == ISSI_GRANT, now);
}

static bool take_progress(struct issi_radio *radio, const struct issi_packet *packet, nanos now)
{
    struct p25_listener *listener = &radio->listener;
    if (packet->has_header) /* a gateway that has restarted numbers its spurts afresh */
        radio->ended_tsn = 0;
    if (packet->tsn == radio->ended_tsn)
        return !packet->voice_count;
    if (packet->tsn != radio->heard_tsn)
        *listener = (struct p25_listener){0};
    radio->heard_tsn = packet->tsn;
    if (packet->has_talker)
        listener->unit = packet->talker.unit;
    listener->emergency = packet->options & P25_EMERGENCY;
    if (packet->has_header)
        p25_voice_hear_header(listener, &packet->header.sync);
    bool understood = true;
    for (unsigned i = 0; i < packet->voice_count; i++)
        understood &= p25_voice_hear(listener, &radio->station, &packet->voice[i], now);
    return understood;
}

static void take_end(struct issi_radio *radio, uint8_t tsn)
{
    if (tsn == radio->asking_tsn)
        radio->answer_due = NEVER;
    if (!tsn || tsn != radio->heard_tsn)
        return;
    radio->station.figures.ends_heard++;
    radio->ended_tsn = tsn;
    radio->heard_tsn = 0;
}

static bool radio_receive(struct station *station, const uint8_t *payload, size_t size, nanos now)
{
    struct issi_radio *radio = radio_of(station);
    struct rtp_packet rtp;
    struct issi_packet packet;
    if (rtp_parse((uint8_t *)payload, size, &rtp) != PACKETS_USED ||
        rtp.header.payload_type != station->group.call.lmr.payload_type ||
        rtp.header.ssrc != issi_ssrc(&station->group.call.lmr, !radio->home) ||
        !issi_parse(rtp.payload, rtp.payload_size, &packet))
        return false;

    switch (packet.type) {
    case ISSI_REQUEST:
        radio->asking_tsn = packet.tsn;
        radio->answer_due = MIN(radio->answer_due, now + station->config.answer_delay);
        if (station->config.says_wait && radio->answer_due > now)
            transmit(radio, &(struct issi_packet){.type = ISSI_WAIT, .tsn = packet.tsn}, now);
        return radio->home;
    case ISSI_GRANT:
    case ISSI_WAIT:
    case ISSI_DENY:
        take_answer(radio, &packet, now);
        return !radio->home;
    case ISSI_MUTE:
        take_answer(radio, &packet, now);
        return true;
    case ISSI_START:
        return take_progress(radio, &packet, now) && !radio->home;
    case ISSI_PROGRESS:
        return take_progress(radio, &packet, now);
    case ISSI_END:
        take_end(radio, packet.tsn);
        return true;
    case ISSI_QUERY:
        transmit(radio, &(struct issi_packet){.type = ISSI_HEARTBEAT}, now);
        return true;
    default:
        return packet.type < ISSI_TYPE_COUNT;
    }
}

static void repeat_packet(struct issi_radio *radio, nanos now)
{
    if (radio->repeat.left) {
        radio->repeat.left--;
        radio->repeat.due += radio->repeat.period;
        const struct issi_packet packet = own_packet(radio, radio->repeat.type);
        transmit(radio, &packet, now);
        return;
    }
    radio->repeat.due = NEVER;
    if (radio->repeat.type == ISSI_REQUEST)
        station_answer(&radio->station, false, now);
}

static nanos radio_tick(struct station *station, nanos now)
{
    struct issi_radio *radio = radio_of(station);
    if (radio->answer_due <= now) {
        radio->answer_due = NEVER;
        const bool deny = station->config.denies || station->state == STATION_TALKING;
        const struct issi_packet answer = {.type = deny ? ISSI_DENY : ISSI_GRANT,
                                           .tsn = radio->asking_tsn};
        transmit(radio, &answer, now);
    }
    if (radio->repeat.due <= now)
        repeat_packet(radio, now);
    if (radio->heartbeat_due <= now) {
        radio->heartbeat_due = now + HEARTBEAT_PERIOD;
        transmit(radio, &(struct issi_packet){.type = ISSI_HEARTBEAT}, now);
    }
    return MIN(radio->heartbeat_due, MIN(radio->answer_due, radio->repeat.due));
}

const struct station_type issi_radio_type = {
    .name = "ISSI radio",
    .format = FORMAT_IMBE,
    .frame_time = P25_FRAME_TIME,
    .size = sizeof(struct issi_radio),
    .open = radio_open,
    .press = radio_press,
    .send = radio_send,
    .release = radio_release,
    .receive = radio_receive,
    .tick = radio_tick,
};
