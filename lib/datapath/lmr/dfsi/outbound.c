/* Our streams. There is no floor control: one simply starts, and says so until it is acknowledged.
 */
#include "base/util.h"
#include "lib/datapath/lmr/dfsi/dfsi.h"

#define END_REPEAT (100 * MILLISECOND)

enum { ENDS = 4, CHANNEL_BUSY = 1 };

void dfsi_send(struct dfsi_leg *dfsi, const struct dfsi_packet *packet)
{
    const struct call_ops *ops = dfsi->leg.ops;
    uint8_t *payload = rtp_write_header(ops->packet(&dfsi->flow), &dfsi->rtp);
    ops->transmit(&dfsi->flow, RTP_HEADER_SIZE + dfsi_write(packet, payload));
    dfsi->rtp.sequence++;
}

static void send_in_stream(struct dfsi_leg *dfsi, struct dfsi_packet *packet,
                           enum p25_data_unit unit)
{
    packet->start = !dfsi->out.acknowledged;
    packet->nid = dfsi->leg.config->lmr.nac << 4 | unit;
    dfsi_send(dfsi, packet);
}

void dfsi_rename(struct leg *leg, const struct talker *talker, nanos now)
{
    struct dfsi_leg *dfsi = dfsi_of(leg);
    const struct lmr_config *config = &leg->config->lmr;
    dfsi->out.link_control = (struct p25_link_control){
        .source = talker->unit,
        .target = config->called_unit ? config->called_unit : (uint16_t)config->group,
        .is_private = config->called_unit != 0,
        .options = p25_service_options(&dfsi->sender, talker),
    };
}

static void send_header(struct dfsi_leg *dfsi, const struct p25_sync *sync)
{
    struct dfsi_packet packet = {0};
    const struct lmr_config *config = &dfsi->leg.config->lmr;
    dfsi_header_write(sync, config->called_unit ? 0 : config->group, packet.header);
    for (unsigned part = 0; part < DFSI_HEADER_PARTS; part++) {
        packet.header_parts = 1 << part;
        send_in_stream(dfsi, &packet, P25_UNIT_HEADER);
    }
}

enum verdict dfsi_begin(struct leg *leg, const struct talker *talker, nanos now)
{
    struct dfsi_leg *dfsi = dfsi_of(leg);
    if (dfsi->control.session != DFSI_UNMANAGED && dfsi->control.session != DFSI_CONNECTED)
        return VERDICT_UNANSWERED;
    if (!p25_sender_begin(&dfsi->sender, leg))
        return VERDICT_NO_KEY;
    dfsi->out.acknowledged = dfsi->out.has_voice = false;
    dfsi->out.ends = 0; /* one more would end the new stream */
    dfsi->rtp.timestamp += p25_ticks_of_pause(dfsi->out.last_voice, now);
    dfsi_rename(leg, talker, now);

    send_in_stream(dfsi, &(struct dfsi_packet){0}, P25_UNIT_HEADER);
    if (!dfsi->sender.end_to_end)
        send_header(dfsi, &dfsi->sender.sync);
    return VERDICT_GRANTED;
}

static void send_voice(struct dfsi_leg *dfsi, const struct p25_voice *given, nanos now)
{
    struct dfsi_outbound *out = &dfsi->out;
    struct dfsi_packet packet;
    memset(&packet, 0, offsetof(struct dfsi_packet, header));
    struct p25_voice *voice = &packet.voice[packet.voice_count++];
    *voice = *given;
    const unsigned piece = voice->position - P25_LINK_CONTROL_FIRST;
    if (piece < P25_WORD_PIECES) {
        if (piece == 0 || dfsi->sender.end_to_end) /* where the first may have been lost */
            dfsi_link_control_write(&out->link_control, out->link_control_word);
        memcpy(voice->piece, out->link_control_word + piece * P25_PIECE_SIZE, P25_PIECE_SIZE);
    }
    voice->channel_status = CHANNEL_BUSY;
    send_in_stream(dfsi, &packet, voice->position < P25_LDU ? P25_UNIT_LDU1 : P25_UNIT_LDU2);
    out->last_voice = now;
    out->has_voice = true;
}

bool dfsi_send_frame(struct leg *leg, const struct coded_frame *frame, nanos now)
{
    struct dfsi_leg *dfsi = dfsi_of(leg);
    struct p25_passed_frame passed;
    if (!dfsi->sender.end_to_end) {
        if (!p25_sender_frame(&dfsi->sender, leg, frame, &passed.voice))
            return false;
        send_voice(dfsi, &passed.voice, now);
    } else if (p25_sender_pass(&dfsi->sender, leg, frame, &passed)) {
        if (passed.has_header && !dfsi->out.has_voice)
            send_header(dfsi, &passed.header);
        send_voice(dfsi, &passed.voice, now);
    } else {
        dfsi->rtp.sequence++; /* so that the station sees the loss, and keeps its count */
    }
    dfsi->rtp.timestamp += P25_FRAME_TICKS;
    return true;
}

/* A station transmits whole LDUs. */
bool dfsi_may_end(const struct leg *leg)
{
    return dfsi_of(leg)->sender.position % P25_LDU == 0;
}

void dfsi_end(struct leg *leg, nanos now)
{
    struct dfsi_leg *dfsi = dfsi_of(leg);
    p25_sender_end(&dfsi->sender);
    dfsi->out.echo_until = now + P25_ECHO_WITHIN;
    dfsi->out.ends = ENDS;
    dfsi->out.end_due = now;
    dfsi_tick_outbound(dfsi, now);
}

void dfsi_tick_outbound(struct dfsi_leg *dfsi, nanos now)
{
    struct dfsi_outbound *out = &dfsi->out;
    if (out->ends && now >= out->end_due) {
        dfsi_send(dfsi, &(struct dfsi_packet){.end = true});
        out->ends--;
        out->end_due = now + END_REPEAT;
    }
    if (out->ends)
        dfsi->leg.ops->wake(&dfsi->leg, out->end_due);
}
