/* The station's streams. A start, a header or voice opens one, since any of them may be lost. */
#include <stdlib.h>

#include "lib/datapath/lmr/dfsi/dfsi.h"

#define ENDED_FOR SECOND

enum { BOTH_PARTS = (1 << DFSI_HEADER_PARTS) - 1 };

/* A stream that merely timed out keeps its address, in case it goes on after a stall. */
static void close_stream(struct dfsi_leg *dfsi, bool for_good, nanos now)
{
    dfsi->in = (struct dfsi_inbound){
        .address = for_good ? (struct dfsi_address){0} : dfsi->in.address,
        .copies_until = dfsi->in.ending ? now + P25_UNNUMBERED_LATE * P25_FRAME_TIME : 0,
        .ended_until = now + ENDED_FOR};
    p25_receiver_end(&dfsi->receiver, &dfsi->leg);
    dfsi->leg.ops->release(&dfsi->leg, now);
}

static void set_deadline(struct dfsi_leg *dfsi, nanos deadline)
{
    dfsi->in.deadline = deadline;
    dfsi->leg.ops->wake(&dfsi->leg, deadline);
}

void dfsi_tick_inbound(struct dfsi_leg *dfsi, nanos now)
{
    if (!dfsi->in.open)
        return;
    if (now >= dfsi->in.deadline)
        close_stream(dfsi, dfsi->in.ending, now);
    else
        set_deadline(dfsi, dfsi->in.deadline);
}

static void read_header(struct dfsi_leg *dfsi, const struct dfsi_packet *packet, uint16_t sequence,
                        nanos now)
{
    struct dfsi_inbound *in = &dfsi->in;
    for (unsigned part = 0; part < DFSI_HEADER_PARTS; part++)
        if (packet->header_parts >> part & 1)
            memcpy(in->header + part * DFSI_PART_SYMBOLS, packet->header + part * DFSI_PART_SYMBOLS,
                   DFSI_PART_SYMBOLS);
    in->header_parts |= packet->header_parts;
    struct p25_sync sync;
    uint16_t group;
    if (in->header_parts != BOTH_PARTS || !dfsi_header_read_group(in->header, &sync, &group))
        return;
    dfsi_learn_header(dfsi, group);
    p25_receiver_header(&dfsi->receiver, &dfsi->leg, &sync, sequence, now);
}

/* PACKETS_USED, or why the stream is not for this call. */
static enum counter refusal(const struct dfsi_leg *dfsi)
{
    const struct dfsi_address *address = &dfsi->in.address;
    if (address->refused)
        return address->refusal;
    if (address->echo)
        return DROP_LOOP;
    return address->known ? p25_receiver_refusal(&dfsi->receiver) : PACKETS_USED;
}

/* Asks for the call, or gives it up, by what is now known. Returns PACKETS_USED or why not. */
static enum counter settle(struct dfsi_leg *dfsi, nanos now)
{
    struct leg *leg = &dfsi->leg;
    const struct dfsi_address *address = &dfsi->in.address;
    if (address->named && !dfsi->receiver.named)
        p25_receiver_name(&dfsi->receiver);
    enum counter fate = refusal(dfsi);
    if (fate != PACKETS_USED) {
        if (leg->inbound)
            leg->ops->release(leg, now);
    } else if (!address->known) {
        dfsi->receiver.waiting = true;
        return PACKETS_USED;
    } else if (!leg->inbound) {
        const struct talker talker = {.unit = address->unit, .emergency = address->emergency};
        const enum verdict verdict = leg->ops->request(leg, &talker, now);
        fate = verdict_accepts(verdict) ? PACKETS_USED : verdict_drop(verdict);
    }
    if (dfsi->receiver.waiting)
        p25_receiver_resume(&dfsi->receiver, leg, now);
    return fate;
}

static enum counter follow_stream(struct dfsi_leg *dfsi, const struct dfsi_packet *packet,
                                  uint16_t sequence, nanos now)
{
    struct leg *leg = &dfsi->leg;
    struct dfsi_inbound *in = &dfsi->in;
    in->open = true;
    in->heard |= packet->voice_count > 0;
    if (!in->ending)
        set_deadline(dfsi, now + (in->heard ? P25_VOICE_GAP : P25_FIRST_VOICE_WITHIN));
    if (packet->start)
        dfsi_learn_nac(dfsi, packet->nid >> 4);
    if (packet->header_parts)
        read_header(dfsi, packet, sequence, now);
    const enum counter before = settle(dfsi, now);
    if (!packet->voice_count)
        return refusal(dfsi);
    const enum counter fate =
        p25_receiver_voice(&dfsi->receiver, leg, packet->voice, packet->voice_count, sequence, now);
    if (dfsi_learn_link_control(dfsi, packet, now) && leg->inbound && !in->address.echo)
        leg->ops->identify(
            leg, &(struct talker){.unit = in->address.unit, .emergency = in->address.emergency},
            now);
    if (before != PACKETS_USED)
        return before;
    const bool unchanged = leg->inbound && refusal(dfsi) == PACKETS_USED;
    const enum counter after = unchanged ? PACKETS_USED : settle(dfsi, now);
    return after == PACKETS_USED ? fate : after;
}

/* A header, or a start on its own. */
static bool begins_stream(const struct dfsi_packet *packet)
{
    return packet->header_parts || (packet->start && !packet->voice_count && !packet->end &&
                                    !packet->unreadable && !packet->acknowledge);
}

/* For a stream whose End never came. A start is repeated until it is acknowledged, so one that
 * comes amid unbroken voice is still that stream's. */
static bool is_of_next_stream(const struct dfsi_leg *dfsi, const struct dfsi_packet *packet,
                              int ahead, nanos now)
{
    return dfsi->in.heard && begins_stream(packet) &&
           (packet->header_parts || ahead != 1 || dfsi->receiver.unnumbered ||
            now - dfsi->receiver.newest_time > P25_DISPLACED_AFTER);
}

/* Where the numbers stand still, only its place shows that a packet is late: a start or header
 * just after the first voice, or voice just after the End. */
static bool is_out_of_place(const struct dfsi_leg *dfsi, const struct dfsi_packet *packet,
                            nanos now)
{
    const struct dfsi_inbound *in = &dfsi->in;
    if (!dfsi->receiver.unnumbered)
        return false;
    if (!in->open)
        return packet->voice_count && now < in->copies_until;
    return in->heard && in->header_parts && begins_stream(packet) &&
           dfsi->receiver.newest - dfsi->receiver.first < P25_UNNUMBERED_LATE;
}

static enum counter sort_packet(struct dfsi_leg *dfsi, const struct dfsi_packet *packet,
                                uint16_t sequence, nanos now)
{
    struct dfsi_inbound *in = &dfsi->in;
    const int ahead = rtp_sequence_ahead(sequence, dfsi->numbering.highest);
    const bool overtaken = p25_is_overtaken(ahead) || is_out_of_place(dfsi, packet, now);
    const bool in_stream = packet->start || packet->header_parts || packet->voice_count;
    if (in_stream && !in->open && overtaken && now < in->ended_until)
        return DROP_LMR_SPURT_ENDED;
    if (in_stream && !overtaken && (in->ending || is_of_next_stream(dfsi, packet, ahead, now)))
        close_stream(dfsi, true, now);
    if (!in->open &&
        (ahead != 1 || dfsi->receiver.unnumbered || !packet->voice_count || packet->start))
        in->address = (struct dfsi_address){0};
    if (ahead > 1 && in->open)
        in->stragglers_until = now + dfsi->leg.config->jitter_wait;
    if (!overtaken || (!in->open && now >= in->ended_until))
        dfsi->numbering.highest = sequence;
    if (!packet->voice_count)
        p25_receiver_skip(&dfsi->receiver, sequence);
    if (packet->start)
        dfsi_send(dfsi, &(struct dfsi_packet){.acknowledge = true});

    enum counter fate = packet->unreadable ? DROP_LMR_UNSUPPORTED : PACKETS_USED;
    if (packet->voice_count || packet->header_parts || (packet->start && !packet->unreadable))
        fate = follow_stream(dfsi, packet, sequence, now);
    if (packet->end && in->open && !overtaken && !in->ending) {
        in->ending = true;
        in->deadline = in->stragglers_until;
        dfsi_tick_inbound(dfsi, now);
    }
    return fate;
}

/* dvmhost gives every packet the same sequence number. Such packets are numbered as they come. */
static uint16_t number_packet(struct dfsi_leg *dfsi, const struct dfsi_packet *packet,
                              uint16_t sequence, nanos now)
{
    struct dfsi_numbering *numbering = &dfsi->numbering;
    const unsigned count = packet->voice_count;
    if (count)
        numbering->next_position = (packet->voice[count - 1].position + 1) % P25_SUPERFRAME;
    else if (packet->end || begins_stream(packet))
        numbering->next_position = 0;
    const uint16_t contents = (count ? 1 + numbering->next_position : 0) << 4 |
                              packet->header_parts << 2 | packet->start << 1 | packet->end;
    const bool stands_still = sequence == numbering->last &&
                              (contents != numbering->contents || (!count && !dfsi->in.open));
    numbering->added += stands_still;
    dfsi->receiver.unnumbered =
        stands_still || (dfsi->receiver.unnumbered && sequence == numbering->last);
    numbering->last = sequence;
    numbering->contents = contents;
    numbering->last_time = now;
    return sequence + numbering->added;
}

/* A station has one stream at a time, so packets with another SSRC or numbering are a stray's, or
 * else the followed ones were. False if the followed stream keeps its place. */
static bool follow_sender(struct dfsi_leg *dfsi, const struct rtp_header *header,
                          const struct dfsi_packet *packet, nanos now)
{
    struct dfsi_numbering *numbering = &dfsi->numbering;
    const bool same_ssrc = header->ssrc == numbering->ssrc;
    if (same_ssrc && abs(rtp_sequence_ahead(header->sequence, numbering->last)) <= P25_TRUSTED_GAP)
        return true;
    if (dfsi->in.open && !dfsi->in.ending && refusal(dfsi) == PACKETS_USED &&
        now - numbering->last_time <= P25_DISPLACED_AFTER && !(same_ssrc && begins_stream(packet)))
        return false;
    if (dfsi->in.open)
        close_stream(dfsi, true, now);
    dfsi->in = (struct dfsi_inbound){0};
    *numbering = (struct dfsi_numbering){
        .ssrc = header->ssrc, .highest = header->sequence - 1, .last = header->sequence - 1};
    return true;
}

enum counter dfsi_receive_voice(struct dfsi_leg *dfsi, const struct datagram *datagram, nanos now)
{
    struct rtp_packet rtp;
    const enum counter fate =
        rtp_parse_as(datagram->payload, datagram->size, dfsi->rtp.payload_type, &rtp);
    if (fate != PACKETS_USED)
        return fate;
    struct dfsi_packet packet;
    if (!dfsi_parse_near(rtp.payload, rtp.payload_size, dfsi->numbering.next_position, &packet))
        return DROP_LMR_MALFORMED;
    dfsi->out.acknowledged |= packet.acknowledge;
    if (!follow_sender(dfsi, &rtp.header, &packet, now))
        return packet.voice_count || !packet.acknowledge ? DROP_BUSY : PACKETS_USED;
    return sort_packet(dfsi, &packet, number_packet(dfsi, &packet, rtp.header.sequence, now), now);
}
