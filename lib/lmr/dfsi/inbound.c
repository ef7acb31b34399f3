/* The station's streams. A start, a header or voice opens one, since any of them may be lost. */
#include "lib/lmr/dfsi/dfsi.h"

#define ENDED_FOR SECOND

enum { BOTH_PARTS = (1 << DFSI_HEADER_PARTS) - 1 };

static void close_stream(struct dfsi_leg *dfsi, nanos now)
{
    dfsi->in = (struct dfsi_inbound){.sequence = dfsi->in.sequence, .ended_until = now + ENDED_FOR};
    p25_receiver_end(&dfsi->receiver, &dfsi->leg);
    dfsi->leg.host->release(&dfsi->leg, now);
}

static void set_deadline(struct dfsi_leg *dfsi, nanos deadline)
{
    dfsi->in.deadline = deadline;
    dfsi->leg.host->wake(&dfsi->leg, deadline);
}

void dfsi_tick_inbound(struct dfsi_leg *dfsi, nanos now)
{
    if (!dfsi->in.open)
        return;
    if (now >= dfsi->in.deadline)
        close_stream(dfsi, now);
    else
        set_deadline(dfsi, dfsi->in.deadline);
}

static struct talker known_talker(const struct dfsi_inbound *in)
{
    return (struct talker){.unit = in->unit, .emergency = in->emergency};
}

static void learn_talker(struct dfsi_leg *dfsi, const struct p25_link_control *control, nanos now)
{
    struct leg *leg = &dfsi->leg;
    struct dfsi_inbound *in = &dfsi->in;
    const bool emergency = control->options & P25_EMERGENCY;
    if (control->source == in->unit && emergency == in->emergency)
        return;
    in->unit = control->source;
    in->emergency = emergency;
    in->echo = in->unit && in->unit == dfsi->out.link_control.source &&
               (leg->outbound || now < dfsi->out.echo_until);
    const struct talker talker = known_talker(in);
    if (in->echo)
        leg->host->release(leg, now);
    else if (leg->inbound)
        leg->host->identify(leg, &talker, now);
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
    if (packet->header_parts && in->header_parts == BOTH_PARTS &&
        dfsi_header_read(in->header, &sync))
        p25_receiver_header(&dfsi->receiver, &dfsi->leg, &sync, sequence, now);
}

/* After the packet's voice has been placed: one that has link control ends in that superframe. */
static void read_link_control(struct dfsi_leg *dfsi, const struct dfsi_packet *packet, nanos now)
{
    struct dfsi_inbound *in = &dfsi->in;
    struct p25_link_control control;
    for (unsigned i = 0; i < packet->voice_count; i++)
        if (p25_word_collect(&in->link_control, P25_LINK_CONTROL_FIRST,
                             dfsi->receiver.newest / P25_SUPERFRAME, &packet->voice[i]) &&
            p25_link_control_read(in->link_control.octets, &control))
            learn_talker(dfsi, &control, now);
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
    enum verdict verdict = VERDICT_GRANTED;
    if (!leg->inbound && !in->echo) {
        const struct talker talker = known_talker(in);
        verdict = leg->host->request(leg, &talker, now);
    }
    read_header(dfsi, packet, sequence, now);
    if (!packet->voice_count)
        return PACKETS_USED;
    const enum counter fate =
        p25_receiver_voice(&dfsi->receiver, leg, packet->voice, packet->voice_count, sequence, now);
    read_link_control(dfsi, packet, now);
    return in->echo ? DROP_LOOP : verdict_accepts(verdict) ? fate : verdict_drop(verdict);
}

static enum counter sort_packet(struct dfsi_leg *dfsi, const struct dfsi_packet *packet,
                                uint16_t sequence, nanos now)
{
    struct dfsi_inbound *in = &dfsi->in;
    const int ahead = rtp_sequence_ahead(sequence, in->sequence);
    const bool overtaken = p25_is_overtaken(ahead);
    const bool in_stream = packet->start || packet->header_parts || packet->voice_count;
    if (in_stream && !in->open && overtaken && now < in->ended_until)
        return DROP_LMR_SPURT_ENDED;
    if (in_stream && !overtaken && (in->ending || (packet->header_parts && in->heard)))
        close_stream(dfsi, now); /* the next stream has begun */
    if (ahead > 1 && in->open)
        in->stragglers_until = now + dfsi->leg.config->jitter_wait;
    if (!overtaken || !in->open)
        in->sequence = sequence;
    if (!packet->voice_count)
        p25_receiver_skip(&dfsi->receiver, sequence);
    if (packet->start)
        dfsi_send(dfsi, &(struct dfsi_packet){.acknowledge = true});

    enum counter fate = packet->unreadable ? DROP_LMR_UNSUPPORTED : PACKETS_USED;
    if (in_stream && (packet->voice_count || !packet->unreadable))
        fate = follow_stream(dfsi, packet, sequence, now);
    if (packet->end && in->open && !overtaken && !in->ending) {
        in->ending = true;
        in->deadline = in->stragglers_until;
        dfsi_tick_inbound(dfsi, now);
    }
    return fate;
}

enum counter dfsi_receive_voice(struct dfsi_leg *dfsi, const struct datagram *datagram, nanos now)
{
    struct rtp_packet rtp;
    const enum counter fate =
        rtp_parse_as(datagram->payload, datagram->size, dfsi->rtp.payload_type, &rtp);
    if (fate != PACKETS_USED)
        return fate;
    struct dfsi_packet packet;
    if (!dfsi_parse(rtp.payload, rtp.payload_size, &packet))
        return DROP_LMR_MALFORMED;
    dfsi->out.acknowledged |= packet.acknowledge;
    return sort_packet(dfsi, &packet, rtp.header.sequence, now);
}
