/* A phone with P25's codec, for a call that is not transcoded. With end-to-end encryption it holds
 * the radios' key too. It lays out its payloads by itself, as docs/passthrough.md has them. */
#include "lib/lab/p25_voice.h"
#include "lib/lab/phone.h"
#include "lib/lab/phone_private.h"

enum { HEADER_TYPE = 0x60, HEADER_SIZE = 13 };

struct lmr_phone {
    struct phone phone;
    struct p25_talker talker;
    struct p25_listener listener;
};

static struct lmr_phone *lmr_phone_of(struct station *station)
{
    return (struct lmr_phone *)station;
}

static bool is_end_to_end(const struct station *station)
{
    return station->group.call.carriage == CARRY_END_TO_END;
}

static bool lmr_phone_open(struct station *station, struct error *error)
{
    p25_voice_prepare(station);
    return phone_open(station, error);
}

static void lmr_phone_press(struct station *station, nanos now)
{
    p25_voice_begin(&lmr_phone_of(station)->talker, station);
    station_answer(station, true, now);
}

static void lmr_phone_send(struct station *station, const struct coded_frame *frames,
                           unsigned count, nanos now)
{
    struct lmr_phone *own = lmr_phone_of(station);
    uint8_t payload[PHONE_PAYLOAD_MAX] = {HEADER_TYPE};
    size_t size = 0;
    if (is_end_to_end(station) && !station->next_frame) {
        bytes_put_be64(payload + 1, own->talker.sync.mi);
        payload[10] = own->talker.sync.algorithm;
        bytes_put_be16(payload + 11, own->talker.sync.key_id);
        size = HEADER_SIZE;
    }
    for (unsigned i = 0; i < count; i++) {
        if (is_end_to_end(station)) {
            const struct p25_voice voice = p25_voice_next(&own->talker, station, &frames[i]);
            size += p25_voice_write(&voice, P25_DFSI, payload + size);
        } else {
            memcpy(payload + size, frames[i].bits, IMBE_FRAME_SIZE);
            size += IMBE_FRAME_SIZE;
        }
    }
    phone_transmit(&own->phone, payload, size, P25_FRAME_TICKS, !station->next_frame, now);
}

static bool hear_encrypted(struct lmr_phone *own, const struct rtp_packet *packet, nanos now)
{
    const uint8_t *at = packet->payload;
    size_t size = packet->payload_size;
    if (packet->header.marker)
        own->listener = (struct p25_listener){.unit = own->phone.hearing.guk_id};
    if (size > HEADER_SIZE && at[0] == HEADER_TYPE) {
        p25_voice_hear_header(&own->listener,
                              &(struct p25_sync){.mi = bytes_get_be64(at + 1),
                                                 .algorithm = at[10],
                                                 .key_id = bytes_get_be16(at + 11)});
        at += HEADER_SIZE;
        size -= HEADER_SIZE;
    }
    struct p25_voice voice;
    return p25_voice_parse(at, size, &voice) && size == p25_voice_size(at[0]) &&
           p25_voice_hear(&own->listener, &own->phone.station, &voice, now);
}

static bool lmr_phone_receive(struct station *station, const uint8_t *payload, size_t size,
                              nanos now)
{
    struct phone *phone = &lmr_phone_of(station)->phone;
    _Alignas(4) uint8_t room[PHONE_PACKET_MAX];
    struct rtp_packet packet;
    if (!phone_unwrap(phone, payload, size, room, &packet))
        return false;
    if (is_end_to_end(station))
        return hear_encrypted(lmr_phone_of(station), &packet, now);
    if (packet.payload_size != IMBE_FRAME_SIZE)
        return false;
    if (packet.header.marker)
        phone->first_heard = packet.header;
    struct heard_frame heard = {
        .frame.size = IMBE_FRAME_SIZE,
        .index = (packet.header.timestamp - phone->first_heard.timestamp) / P25_FRAME_TICKS,
        .talker = phone->hearing.guk_id,
        .opens = packet.header.marker,
    };
    memcpy(heard.frame.bits, packet.payload, IMBE_FRAME_SIZE);
    station_hear(station, &heard, now);
    return true;
}

const struct station_type lmr_phone_type = {
    .name = "phone",
    .format = FORMAT_IMBE,
    .frame_time = P25_FRAME_TIME,
    .size = sizeof(struct lmr_phone),
    .open = lmr_phone_open,
    .close = phone_close,
    .press = lmr_phone_press,
    .send = lmr_phone_send,
    .receive = lmr_phone_receive,
};
