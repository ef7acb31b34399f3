#include "lib/lab/floor_phone.h"

#include "base/secret.h"
#include "base/util.h"
#include "lib/datapath/leg/flow.h"
#include "lib/datapath/rtp/rtp.h"
#include "lib/lab/floor_srtcp.h"
#include "lib/lab/phone.h"

#define REPEAT SECOND
#define END_OF_MEDIA (4 * SECOND)
#define LONGEST_WAIT (30 * SECOND) /* in a queue */

enum { SENDS = 3, IDLE_SENDS = 10 };

struct floor_phone {
    struct station station;
    struct station *voice; /* a plain phone */
    struct floor_srtcp srtcp;
    struct floor_display display;
    bool serves;
    uint32_t ssrc;
    uint32_t gateway_ssrc; /* of the voice that the floor allows it */
    nanos last_voice;

    /* As a participant: its Request or Release. */
    enum floor_type repeating;
    unsigned sends_left;
    nanos repeat_due;

    /* As a server. */
    uint16_t sequence;
    bool gateway_queued;
    nanos answer_due;
    unsigned idles_left;
    nanos idle_due;
};

static struct floor_phone *floor_phone_of(struct station *station)
{
    return (struct floor_phone *)station;
}

const struct floor_display *floor_phone_display(const struct station *station)
{
    return &((const struct floor_phone *)station)->display;
}

struct station *floor_phone_voice(struct station *station)
{
    return floor_phone_of(station)->voice;
}

static uint32_t random_ssrc(void)
{
    uint32_t ssrc;
    secret_random(&ssrc, sizeof(ssrc));
    return ssrc;
}

/* As a server it wants each of its messages acknowledged that may be. */
static void send_message(struct floor_phone *phone, enum floor_type type, uint16_t cause, nanos now)
{
    const struct station *station = &phone->station;
    const struct floor_config *floor = &station->group.call.floor;
    struct floor_message message = {
        .type = type, .ssrc = phone->ssrc, .wants_ack = phone->serves && type != FLOOR_REVOKE};
    const bool own = type == FLOOR_REQUEST || type == FLOOR_TAKEN;
    floor_set(&message, FIELD_INDICATOR,
              own && station->config.emergency ? INDICATOR_EMERGENCY : INDICATOR_NORMAL);
    if (own)
        floor_set_uri(&message, station->config.uri);
    if (type == FLOOR_REQUEST)
        floor_set(&message, FIELD_PRIORITY, station->config.priority << 8);
    if (type == FLOOR_TAKEN || type == FLOOR_IDLE)
        floor_set(&message, FIELD_SEQUENCE, ++phone->sequence);
    if (type == FLOOR_TAKEN || type == FLOOR_GRANTED)
        floor_set_ssrc(&message, own ? phone->voice->config.ssrc : phone->gateway_ssrc);
    if (type == FLOOR_POSITION)
        floor_set(&message, FIELD_QUEUE_INFO,
                  (phone->gateway_queued ? 1 : POSITION_NOT_QUEUED) << 8);
    if (cause)
        floor_set(&message, FIELD_CAUSE, cause);

    _Alignas(4) uint8_t packet[FLOOR_MESSAGE_MAX + PHONE_SRTP_OVERHEAD];
    size_t size = floor_write(&message, packet);
    if (*floor->key)
        size = floor_srtcp_seal(&phone->srtcp, packet, size);
    station->ops.transmit(station->ops.context, &floor->remote, &floor->local, packet, size, now);
}

static void show_talker(struct floor_phone *phone, const struct floor_message *message)
{
    memcpy(phone->display.talker, message->uri, sizeof(phone->display.talker));
    phone->display.emergency = message->values[FIELD_INDICATOR] & INDICATOR_EMERGENCY;
}

static void send_repeatedly(struct floor_phone *phone, enum floor_type type, nanos now)
{
    phone->repeating = type;
    phone->sends_left = SENDS - 1;
    phone->repeat_due = now + REPEAT;
    send_message(phone, type, 0, now);
}

static void take_as_participant(struct floor_phone *phone, const struct floor_message *message,
                                nanos now)
{
    struct station *station = &phone->station;
    const bool asking = station->state == STATION_ASKING;
    if (message->type == FLOOR_TAKEN || message->type == FLOOR_IDLE) {
        phone->display.busy = message->type == FLOOR_TAKEN;
        if (phone->repeating == FLOOR_RELEASE)
            phone->repeat_due = NEVER;
    }
    if (message->type == FLOOR_TAKEN) {
        show_talker(phone, message);
        phone->gateway_ssrc = message->voice_ssrc;
        phone->last_voice = now;
    } else if (message->type == FLOOR_GRANTED && asking) {
        phone->repeat_due = NEVER;
        phone->display.busy = false;
        phone_change_ssrc(phone->voice, message->voice_ssrc);
        station_answer(station, true, now);
    } else if (message->type == FLOOR_POSITION && asking) {
        phone->sends_left = 0;
        phone->repeat_due = now + LONGEST_WAIT;
    } else if (message->type == (asking ? FLOOR_DENY : FLOOR_REVOKE)) {
        station_answer(station, false, now);
    }
}

static void announce(struct floor_phone *phone, nanos now)
{
    if (phone->display.busy)
        return;
    const bool taken = phone->station.state == STATION_TALKING;
    send_message(phone, taken ? FLOOR_TAKEN : FLOOR_IDLE, 0, now);
    phone->idles_left = IDLE_SENDS - 1;
    phone->idle_due = taken || !phone->station.config.repeats_idle ? NEVER : now + REPEAT;
}

static void repeat_idle(struct floor_phone *phone, nanos now)
{
    phone->idle_due = --phone->idles_left ? now + REPEAT : NEVER;
    send_message(phone, FLOOR_IDLE, 0, now);
}

static void grant_gateway(struct floor_phone *phone, nanos now)
{
    if (!phone->display.busy)
        phone->gateway_ssrc = random_ssrc();
    phone->display.busy = true;
    phone->gateway_queued = false;
    phone->idle_due = NEVER;
    phone->last_voice = now;
    station_answer(&phone->station, false, now);
    send_message(phone, FLOOR_GRANTED, 0, now);
}

static void answer_request(struct floor_phone *phone, nanos now)
{
    const struct station *station = &phone->station;
    const bool yields = phone->display.emergency && !station->config.emergency;
    phone->answer_due = NEVER;
    if (station->config.denies) {
        send_message(phone, FLOOR_DENY, CAUSE_OTHER, now);
    } else if (station->state != STATION_TALKING || yields) {
        grant_gateway(phone, now);
    } else {
        phone->gateway_queued = station->group.call.floor.queueing;
        send_message(phone, phone->gateway_queued ? FLOOR_POSITION : FLOOR_DENY,
                     phone->gateway_queued ? 0 : DENY_TAKEN, now);
    }
}

static void take_as_server(struct floor_phone *phone, const struct floor_message *message,
                           nanos now)
{
    if (message->type == FLOOR_REQUEST) {
        show_talker(phone, message);
        phone->answer_due = MIN(phone->answer_due, now + phone->station.config.answer_delay);
    } else if (message->type == FLOOR_RELEASE) {
        phone->display.busy = phone->gateway_queued = false;
        phone->answer_due = NEVER;
        announce(phone, now);
    } else if (message->type == FLOOR_POSITION_REQUEST) {
        send_message(phone, FLOOR_POSITION, 0, now);
    }
}

static bool receive_floor(struct floor_phone *phone, const uint8_t *payload, size_t size, nanos now)
{
    _Alignas(4) uint8_t packet[FLOW_MAX_PAYLOAD];
    if (size > sizeof(packet))
        return false;
    memcpy(packet, payload, size);
    if (*phone->station.group.call.floor.key)
        size = floor_srtcp_unseal(&phone->srtcp, packet, size);
    struct floor_message message;
    if (floor_read(&(const uint8_t *){packet}, packet + size, &message) != READ_MESSAGE)
        return false;
    phone->display.heard[message.type]++;
    if (phone->serves)
        take_as_server(phone, &message, now);
    else
        take_as_participant(phone, &message, now);
    return true;
}

static bool floor_phone_receive(struct station *station, const uint8_t *payload, size_t size,
                                nanos now)
{
    struct floor_phone *phone = floor_phone_of(station);
    if (size < RTP_HEADER_SIZE)
        return false;
    if (rtp_octet_means_rtcp(payload[1]))
        return receive_floor(phone, payload, size, now);
    if (bytes_get_be32(payload + 8) == phone->gateway_ssrc)
        phone->last_voice = now;
    else
        phone->display.unannounced++;
    return phone->voice->type->receive(phone->voice, payload, size, now);
}

static void floor_phone_press(struct station *station, nanos now)
{
    struct floor_phone *phone = floor_phone_of(station);
    phone->voice->type->press(phone->voice, now);
    if (!phone->serves) {
        send_repeatedly(phone, FLOOR_REQUEST, now);
        return;
    }
    if (phone->display.busy && station->config.emergency && !phone->display.emergency) {
        phone->display.busy = false;
        send_message(phone, FLOOR_REVOKE, REVOKE_PREEMPTED, now);
    }
    station_answer(station, !phone->display.busy, now);
    announce(phone, now);
}

static void floor_phone_send(struct station *station, const struct coded_frame *frames,
                             unsigned count, nanos now)
{
    struct station *voice = floor_phone_of(station)->voice;
    voice->start = station->start;
    voice->next_frame = station->next_frame;
    voice->type->send(voice, frames, count, now);
}

static void floor_phone_release(struct station *station, nanos now)
{
    struct floor_phone *phone = floor_phone_of(station);
    if (!phone->serves)
        send_repeatedly(phone, FLOOR_RELEASE, now);
    else if (phone->gateway_queued)
        phone->answer_due = now;
    else
        announce(phone, now);
}

static nanos floor_phone_tick(struct station *station, nanos now)
{
    struct floor_phone *phone = floor_phone_of(station);
    if (now >= phone->answer_due)
        answer_request(phone, now);
    if (now >= phone->idle_due)
        repeat_idle(phone, now);
    if (phone->display.busy && now >= phone->last_voice + END_OF_MEDIA) {
        phone->display.busy = false;
        if (phone->serves)
            announce(phone, now);
    }
    if (now >= phone->repeat_due && phone->sends_left) {
        phone->sends_left--;
        phone->repeat_due = now + REPEAT;
        send_message(phone, phone->repeating, 0, now);
    } else if (now >= phone->repeat_due) {
        phone->repeat_due = NEVER;
        if (station->state == STATION_ASKING)
            station_answer(station, false, now);
    }
    const nanos silence = phone->display.busy ? phone->last_voice + END_OF_MEDIA : NEVER;
    return MIN(MIN(silence, phone->idle_due), MIN(phone->answer_due, phone->repeat_due));
}

static void pass_packet(void *context, const struct endpoint *source,
                        const struct endpoint *destination, const uint8_t *payload, size_t size,
                        nanos now)
{
    station_transmit(context, payload, size, now);
}

static void pass_frame(void *context, const struct heard_frame *heard, nanos now)
{
    struct heard_frame shown = *heard;
    shown.emergency = floor_phone_of(context)->display.emergency;
    station_hear(context, &shown, now);
}

static bool floor_phone_open(struct station *station, struct error *error)
{
    struct floor_phone *phone = floor_phone_of(station);
    const struct floor_config *floor = &station->group.call.floor;
    phone->serves = floor->role == FLOOR_PARTICIPANT;
    phone->ssrc = floor->receive_ssrc.given ? floor->receive_ssrc.value : random_ssrc();
    phone->answer_due = phone->repeat_due = phone->idle_due = NEVER;

    struct lab_group plain = station->group;
    plain.call.floor.role = FLOOR_NONE;
    phone->voice = station_create(SIDE_MCPTT, &plain, &station->config,
                                  &(struct station_ops){pass_packet, pass_frame, station}, error);
    explicit_bzero(&plain, sizeof(plain));
    if (!phone->voice)
        return false;
    station->config.uri = phone->voice->config.uri;
    return !*floor->key || floor_srtcp_open(&phone->srtcp, &station->group.spk) ||
           failure(error, "libsrtp2 has no AES-GCM");
}

static void floor_phone_close(struct station *station)
{
    station_destroy(floor_phone_of(station)->voice);
    floor_srtcp_close(&floor_phone_of(station)->srtcp);
}

const struct station_type floor_phone_type = {
    .name = "phone",
    .format = FORMAT_AMRWB,
    .frame_time = 20 * MILLISECOND,
    .size = sizeof(struct floor_phone),
    .open = floor_phone_open,
    .close = floor_phone_close,
    .press = floor_phone_press,
    .send = floor_phone_send,
    .release = floor_phone_release,
    .receive = floor_phone_receive,
    .tick = floor_phone_tick,
};
