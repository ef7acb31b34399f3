/* The leg's set-up, and the way of a packet from the wire to its frames. */
#include "base/prefetch.h"
#include "lib/datapath/mcptt/keying.h"
#include "lib/datapath/mcptt/leg_floor.h"
#include "lib/datapath/mcptt/mcptt.h"
#include "lib/datapath/mcptt/receiver.h"
#include "lib/datapath/mcptt/sender.h"
#include "lib/datapath/mcptt/spurt.h"
#include "lib/datapath/rtp/origin.h"

enum { SMALLEST_SPEECH_PAYLOAD = 18 };

_Static_assert(sizeof(struct mcptt) <= 9 * 1024, "a worker holds thousands of these");

static bool mcptt_open(struct leg *leg, struct error *error)
{
    struct mcptt *mcptt = mcptt_of(leg);
    const struct mcptt_config *config = &leg->config->mcptt;
    if (config->mki_size != MKI_SHORT && config->mki_size != MKI_LONG)
        return failure(error, "an MKI has 4 or 8 octets, not %u", config->mki_size);
    if (!config->mode_set || config->mode_set > AMRWB_ALL_MODES || config->mode >= AMRWB_MODES)
        return failure(error, "AMR-WB has modes 0 to 8, and at least one must be allowed");
    const unsigned marked_type = config->payload_type + RTP_MARKER_BIT;
    if (marked_type > UINT8_MAX || rtp_octet_means_rtcp(marked_type))
        return failure(error, "payload type %u is not one for RTP", config->payload_type);
    rtp_prepare_ssrcs();
    receiver_prepare();

    leg_add_flow(leg, &mcptt->voice, config->local, config->remote);
    leg->hang = SPURT_HANG;
    leg->holds_floor = leg->config->floor.role == FLOOR_PARTICIPANT;
    leg->frame_type = amrwb_payload_mode_within(config->mode_set, config->mode);
    mcptt->watch = group_keys_watch(leg->keys);
    mcptt->octet_aligned = config->octet_aligned;
    mcptt->frame_time =
        (int32_t)(leg->passthrough ? leg->passthrough->frame_time : AMRWB_FRAME_TIME);
    mcptt->frame_ticks =
        (nanos)mcptt->frame_time * (leg->passthrough ? CODEC_RATE : AMRWB_RATE) / SECOND;
    mcptt->payload_type = config->payload_type;
    mcptt->request = AMRWB_NO_REQUEST;
    mcptt->sender.framing =
        (struct srtp_framing){.mki_size = config->mki_size,
                              .carries_roc = config->roc_trailer == ROC_TRAILER_EVERY_PACKET};
    memcpy(mcptt->expected.uri, config->talker, sizeof(mcptt->expected.uri));
    return leg_floor_open(mcptt, error);
}

static enum counter hear(struct mcptt *mcptt, const struct packet_source *source,
                         struct voice_payload *payload, nanos now)
{
    return mcptt->has_floor ? leg_floor_hear(mcptt, source, payload, now)
                            : mcptt_spurt_hear(mcptt, source, payload, now);
}

static enum counter parse_payload(const struct mcptt *mcptt, struct rtp_packet *packet,
                                  struct voice_payload *payload)
{
    if (!rtp_strip_padding(packet))
        return DROP_RTP_MALFORMED;
    if (voice_payload_parse(payload, packet->payload, packet->payload_size, mcptt->leg.passthrough,
                            mcptt->octet_aligned))
        return PACKETS_USED;
    if (mcptt->leg.passthrough)
        return DROP_LMR_MALFORMED;
    return amrwb_payload_parse(&payload->amrwb, packet->payload, packet->payload_size,
                               !mcptt->octet_aligned)
               ? DROP_AMRWB_PACKING
               : DROP_AMRWB_MALFORMED;
}

/* Only to name the drop. Anything longer could as well be SRTP under a key that we lack. */
static bool is_plain_speech(const struct mcptt *mcptt, const struct rtp_packet *packet)
{
    struct amrwb_payload payload;
    return packet->payload_size < SMALLEST_SPEECH_PAYLOAD + SRTP_GCM_TAG_SIZE + MKI_SHORT &&
           amrwb_payload_parse(&payload, packet->payload, packet->payload_size,
                               mcptt->octet_aligned) &&
           payload.has_speech && payload.frame_count == 1;
}

static enum counter receive_encrypted(struct mcptt *mcptt, const struct datagram *datagram,
                                      struct rtp_packet *packet, nanos now)
{
    uint8_t octets[FLOW_MAX_PAYLOAD];
    struct srtp_plaintext plain = {.octets = octets};
    enum counter fate = receiver_open(mcptt, datagram, packet, &plain, now);
    if (fate == DROP_SRTP_UNKNOWN_KEY || fate == DROP_SRTP_TRUNCATED)
        return is_plain_speech(mcptt, packet) ? DROP_MCPTT_CLEAR : fate;
    if (fate == DROP_SRTP_UNKNOWN_TALKER || fate == DROP_SRTP_AUTH)
        leg_floor_miss_talker(mcptt, datagram, now);
    if (fate != PACKETS_USED)
        return fate;

    const struct mcptt_stream *stream = &mcptt->streams.live[0];
    const struct packet_source source = {packet->header, stream->guk_id, stream->named};
    struct rtp_packet opened = {
        .payload = octets, .payload_size = plain.size, .padded = packet->padded};
    struct voice_payload payload;
    fate = parse_payload(mcptt, &opened, &payload);
    return fate == PACKETS_USED ? hear(mcptt, &source, &payload, now) : fate;
}

/* A 12.65 kbit/s frame with SRTP's trailer is just as long as a clear one of 23.85, so that one
 * such packet in 32 would parse. Under a key that we lack it still gives itself away: it ends as
 * its unreadable forerunner did, in the same MKI or ROC, after a tag that differs. */
static bool ends_like_unreadable(const struct unreadable *last, uint32_t ssrc, const uint8_t *tail)
{
    const size_t tag_part = sizeof(last->tail) - sizeof(uint32_t);
    return last->known && last->ssrc == ssrc &&
           bytes_get_be32(last->tail) != bytes_get_be32(tail) &&
           bytes_get_be32(last->tail + tag_part) == bytes_get_be32(tail + tag_part);
}

/* A spurt's first packet has no forerunner, but by default it ends in a GUK-ID and a small ROC. */
static bool ends_like_roc(const struct voice_payload *payload)
{
    if (payload->frame_count != 1 || payload->size < SMALLEST_SPEECH_PAYLOAD + SRTP_MAX_TRAILER)
        return false;
    const uint8_t *roc = payload->octets + payload->size - SRTP_ROC_SIZE;
    return bytes_get_be32(roc) <= UINT8_MAX && bytes_get_be32(roc - MKI_SHORT) != 0;
}

static enum counter receive_clear(struct mcptt *mcptt, const struct datagram *datagram,
                                  struct rtp_packet *packet, nanos now)
{
    const struct endpoint *peer = &mcptt->voice.remote;
    if (peer->port && !ip_equal(&datagram->source, &peer->ip))
        return DROP_WRONG_SOURCE;

    struct unreadable *last = &mcptt->unreadable;
    const uint8_t *tail = NULL;
    if (packet->payload_size >= SRTP_GCM_TAG_SIZE + MKI_SHORT) {
        tail = packet->payload + packet->payload_size - sizeof(last->tail);
        if (receiver_sees_gmk(mcptt, packet) ||
            ends_like_unreadable(last, packet->header.ssrc, tail))
            return DROP_MCPTT_ENCRYPTED;
    }
    struct voice_payload payload;
    enum counter fate = parse_payload(mcptt, packet, &payload);
    const bool opens = !mcptt->leg.inbound || (mcptt->has_floor && mcptt->floor.turn.fresh);
    if (fate == PACKETS_USED && opens && ends_like_roc(&payload))
        fate = DROP_MCPTT_ENCRYPTED;
    if (fate == PACKETS_USED)
        return hear(mcptt, &(struct packet_source){.header = packet->header}, &payload, now);
    if (tail) {
        *last = (struct unreadable){.ssrc = packet->header.ssrc, .known = true};
        memcpy(last->tail, tail, sizeof(last->tail));
    }
    return fate;
}

/* A floor server may give a phone the SSRC that it gave the gateway before. */
static bool is_talkers(const struct mcptt *mcptt, uint32_t ssrc)
{
    if (!mcptt->has_floor)
        return mcptt->leg.inbound && ssrc == mcptt->spurt.ssrc;
    const struct floor_turn *turn = &mcptt->floor.turn;
    return turn->has_ssrc && ssrc == turn->ssrc;
}

static enum counter mcptt_receive(struct leg *leg, const struct datagram *datagram, nanos now)
{
    struct mcptt *mcptt = mcptt_of(leg);
    if (leg_floor_claims(mcptt, datagram))
        return leg_floor_receive(mcptt, datagram, now);
    struct rtp_packet packet;
    const enum counter fate = rtp_parse_header(datagram->payload, datagram->size, &packet);
    if (fate != PACKETS_USED)
        return fate;
    if (packet.header.payload_type != mcptt->payload_type)
        return DROP_RTP_PAYLOAD_TYPE;
    if (!is_talkers(mcptt, packet.header.ssrc) && sender_has_used(mcptt, packet.header.ssrc))
        return DROP_LOOP;
    mcptt_keying_refresh(mcptt);
    return mcptt->clear ? receive_clear(mcptt, datagram, &packet, now)
                        : receive_encrypted(mcptt, datagram, &packet, now);
}

static void mcptt_tick(struct leg *leg, nanos now)
{
    struct mcptt *mcptt = mcptt_of(leg);
    if (mcptt->has_floor)
        leg_floor_tick(mcptt, now);
    else
        mcptt_spurt_tick(mcptt, now);
    mcptt_keying_tick(mcptt, now);
}

static void mcptt_dismiss(struct leg *leg, enum verdict cause, nanos now)
{
    struct mcptt *mcptt = mcptt_of(leg);
    mcptt_spurt_empty_hold(mcptt, NULL, now);
    if (mcptt->has_floor)
        floor_dismiss(&mcptt->floor, cause, now);
    /* A participant cannot take the floor back, and hears nobody else until the server does. */
    if (cause == VERDICT_TOO_LONG && leg->config->floor.role != FLOOR_PARTICIPANT)
        mcptt_spurt_shut_out(mcptt, now);
}

static enum verdict mcptt_begin(struct leg *leg, const struct talker *talker, nanos now)
{
    struct mcptt *mcptt = mcptt_of(leg);
    if (mcptt->has_floor)
        return leg_floor_begin(mcptt, talker, now);
    return sender_begin(mcptt, talker, now) ? VERDICT_GRANTED : VERDICT_NO_KEY;
}

static void mcptt_rename(struct leg *leg, const struct talker *talker, nanos now)
{
    struct mcptt *mcptt = mcptt_of(leg);
    if (mcptt->has_floor)
        leg_floor_rename(mcptt, talker, now);
    else
        sender_rename(mcptt, talker);
}

/* Without floor control the peer is told nothing: the packets just stop. */
static void mcptt_end(struct leg *leg, nanos now)
{
    if (mcptt_of(leg)->has_floor)
        floor_end(&mcptt_of(leg)->floor, now);
}

static void mcptt_prefetch(const struct leg *leg, bool sending)
{
    const struct mcptt *mcptt = (const struct mcptt *)leg;
    prefetch_between(mcptt, sending ? (const void *)(&mcptt->voice + 1) : mcptt->voice.route);
    srtp_prefetch(&mcptt->cipher);
    if (!sending)
        prefetch_between(&mcptt->streams, &mcptt->streams.live[1]);
}

const struct leg_type mcptt_leg = {
    .name = "mcptt",
    .format = FORMAT_AMRWB,
    .size = sizeof(struct mcptt),
    .prefetch = mcptt_prefetch,
    .open = mcptt_open,
    .start = leg_floor_start,
    .stop = leg_floor_stop,
    .tick = mcptt_tick,
    .receive = mcptt_receive,
    .grant = leg_floor_grant,
    .dismiss = mcptt_dismiss,
    .begin = mcptt_begin,
    .rename = mcptt_rename,
    .send = sender_send,
    .end = mcptt_end,
    .enqueue = leg_floor_enqueue,
    .dequeue = leg_floor_dequeue,
};
