/* The flow itself: what comes in is checked and sorted, and heartbeats keep it alive. */
#include <stdlib.h>

#include "base/prefetch.h"
#include "lib/datapath/lmr/issi/issi.h"
#include "lib/datapath/lmr/lmr.h"
#include "lib/datapath/lmr/source.h"

/* Spreads the first queries of thousands of groups. */
#define FIRST_QUERY_SPREAD (900 * MILLISECOND)

void issi_send(struct issi_leg *issi, const struct issi_packet *packet)
{
    if (issi->leg.branches) {
        issi_fan_send(issi, packet);
        return;
    }
    const struct call_ops *ops = issi->leg.ops;
    uint8_t *payload = rtp_write_header(ops->packet(&issi->flow), &issi->rtp);
    ops->transmit(&issi->flow, RTP_HEADER_SIZE + issi_write(packet, payload));
    issi->rtp.sequence++;
}

void issi_send_control(struct issi_leg *issi, enum issi_type type, uint16_t tsn, uint8_t options)
{
    const bool heartbeat = type == ISSI_HEARTBEAT || type == ISSI_QUERY;
    issi_send(issi, &(struct issi_packet){.type = type,
                                          .tsn = tsn,
                                          .options = options,
                                          .interval = heartbeat ? ISSI_HEARTBEAT_SECONDS : 0});
}

static bool issi_open(struct leg *leg, struct error *error)
{
    struct issi_leg *issi = issi_of(leg);
    const struct lmr_config *config = &leg->config->lmr;
    if (config->frames_per_packet < 1 || config->frames_per_packet > ISSI_MAX_BUNDLE)
        return failure(error, "the ISSI carries 1 to %d frames in a packet", ISSI_MAX_BUNDLE);
    issi->home = config->role == LMR_HOME;
    leg->holds_floor = !issi->home;
    issi->frames_per_packet = leg_is_end_to_end(leg) ? 1 : config->frames_per_packet;
    issi->heartbeat.period = ISSI_HEARTBEAT_SECONDS * SECOND;
    issi->out.due = NEVER;
    leg->hang = NEVER; /* voice may be held for its encryption sync, so the leg keeps the time */
    leg->signals_end = true;
    leg_add_flow(leg, &issi->flow, config->local, config->remote);
    return true;
}

static void issi_start(struct leg *leg, nanos now)
{
    struct issi_leg *issi = issi_of(leg);
    issi->rtp = (struct rtp_header){.ssrc = issi_ssrc(&leg->config->lmr, issi->home),
                                    .timestamp = (uint32_t)leg_random(leg),
                                    .sequence = (uint16_t)leg_random(leg),
                                    .payload_type = leg->config->lmr.payload_type};
    issi->heartbeat.due =
        now + ISSI_FIRST_QUERY_AFTER + (nanos)(leg_random(leg) % FIRST_QUERY_SPREAD);
    leg->ops->wake(leg, issi->heartbeat.due);
}

static void issi_stop(struct leg *leg, nanos now)
{
    issi_hurry_end(issi_of(leg));
    if (leg->branches)
        issi_fan_hurry_end(issi_of(leg));
}

static struct issi_heartbeat *heartbeat_of(struct issi_leg *issi, unsigned link)
{
    return issi->leg.branches ? &issi_fan_of(issi)->links[link].heartbeat : &issi->heartbeat;
}

void issi_tick_heartbeat(struct issi_leg *issi, unsigned link, nanos now)
{
    struct issi_heartbeat *heartbeat = heartbeat_of(issi, link);
    if (now >= heartbeat->due) {
        issi_send_control(issi, heartbeat->peer_heard ? ISSI_HEARTBEAT : ISSI_QUERY,
                          link << ISSI_LINK_SHIFT, 0);
        heartbeat->due = now + heartbeat->period;
    }
    issi->leg.ops->wake(&issi->leg, heartbeat->due);
}

static void issi_tick(struct leg *leg, nanos now)
{
    struct issi_leg *issi = issi_of(leg);
    issi_tick_inbound(issi, now);
    issi_tick_outbound(issi, now);
    if (leg->branches)
        issi_fan_tick(issi, now);
    else
        issi_tick_heartbeat(issi, 0, now);
}

static void receive_heartbeat(struct issi_leg *issi, const struct issi_packet *packet, nanos now)
{
    const unsigned link = issi_link_of(packet->tsn);
    struct issi_heartbeat *heartbeat = heartbeat_of(issi, link);
    heartbeat->peer_heard = true;
    if (packet->type == ISSI_QUERY)
        issi_send_control(issi, ISSI_HEARTBEAT, link << ISSI_LINK_SHIFT, 0);
    if (!packet->interval)
        return;
    heartbeat->period = packet->interval * SECOND;
    heartbeat->due = MIN(heartbeat->due, now + heartbeat->period);
    issi->leg.ops->wake(&issi->leg, heartbeat->due);
}

static enum counter sort_packet(struct issi_leg *issi, const struct issi_packet *packet,
                                uint16_t sequence, bool *foreign, nanos now)
{
    switch (packet->type) {
    case ISSI_REQUEST:
    case ISSI_START:
    case ISSI_PROGRESS:
        return issi_receive_talk(issi, packet, sequence, foreign, now);
    case ISSI_END:
        *foreign = issi_end_stray(issi, packet->tsn, sequence, now);
        if (!*foreign)
            issi_receive_end(issi, packet->tsn, sequence, now);
        return PACKETS_USED;
    case ISSI_HEARTBEAT:
    case ISSI_QUERY:
        if ((uint8_t)packet->tsn && packet->muted) /* a muted talker is still there */
            issi_receive_talk(issi, packet, sequence, foreign, now);
        receive_heartbeat(issi, packet, now);
        return PACKETS_USED;
    default:
        return issi->leg.branches ? issi_fan_receive_answer(issi, packet)
                                  : issi_receive_answer(issi, packet, now);
    }
}

static void follow_sequence(struct issi_leg *issi, const struct issi_packet *packet,
                            uint16_t sequence, nanos now)
{
    const int ahead = rtp_sequence_ahead(sequence, issi->in.sequence);
    const bool far = abs(ahead) > P25_TRUSTED_GAP;
    if (far && issi->in.open && packet->tsn != issi->in.tsn)
        return; /* another call's stream has its own numbers */
    if (ahead > 1 && issi->in.open)
        issi->in.stragglers_until = now + issi->leg.config->jitter_wait;
    if (ahead > 0 || far || !issi->in.open)
        issi->in.sequence = sequence;
    if (!packet->voice_count)
        p25_receiver_skip(&issi->receiver, sequence);
}

/* The SSRC is all that tells a unit-to-unit call from a group call that names no group. */
static bool is_private_on_group(const struct lmr_config *config, uint32_t ssrc)
{
    return ssrc >= ISSI_SSRC_CALLED && ssrc <= ISSI_SSRC_LAST_PRIVATE && !config->called_unit &&
           !config->accept_any;
}

static enum counter issi_receive(struct leg *leg, const struct datagram *datagram, nanos now)
{
    struct issi_leg *issi = issi_of(leg);
    const struct issi_fan *fan = issi_fan_of(issi);
    const int link = fan ? issi_fan_find(fan, datagram) : 0;
    if (link < 0 || !lmr_is_from_peer(fan ? &fan->flows[link] : &issi->flow, datagram,
                                      &heartbeat_of(issi, link)->port_known_until, now))
        return DROP_WRONG_SOURCE;
    struct rtp_packet rtp;
    enum counter fate =
        rtp_parse_as(datagram->payload, datagram->size,
                     (fan ? &fan->links[link].rtp : &issi->rtp)->payload_type, &rtp);
    if (fate != PACKETS_USED)
        return fate;
    struct issi_packet packet;
    if (!issi_parse(rtp.payload, rtp.payload_size, &packet))
        return DROP_LMR_MALFORMED;
    if (is_private_on_group(&leg->config->lmr, rtp.header.ssrc))
        return DROP_LMR_PRIVATE;

    packet.tsn |= link << ISSI_LINK_SHIFT;
    if (issi_link_of(issi->in.tsn) == (unsigned)link)
        follow_sequence(issi, &packet, rtp.header.sequence, now);
    bool foreign = false;
    fate = sort_packet(issi, &packet, rtp.header.sequence, &foreign, now);
    if (fan && foreign)
        issi_fan_follow(issi, now);
    else if (fan)
        issi_fan_pass_on(issi, &packet, &rtp, now);
    return fate;
}

static void issi_prefetch(const struct leg *leg, bool sending)
{
    const struct issi_leg *issi = issi_of(leg);
    prefetch_between(issi, sending ? (const void *)issi->sender.next_keystream : &issi->out);
    if (!sending)
        prefetch_between(&issi->in, issi->receiver.held);
}

const struct leg_type issi_leg = {
    .name = "p25-issi",
    .format = FORMAT_IMBE,
    .passed = &p25_passed_format,
    .end_to_end = &p25_end_to_end_format,
    .size = sizeof(struct issi_leg),
    .prefetch = issi_prefetch,
    .open = issi_open,
    .start = issi_start,
    .stop = issi_stop,
    .tick = issi_tick,
    .receive = issi_receive,
    .grant = issi_grant,
    .dismiss = issi_dismiss,
    .begin = issi_begin,
    .rename = issi_rename,
    .send = issi_send_frame,
    .may_end = issi_may_end,
    .end = issi_end,
    .branches_size = sizeof(struct issi_fan),
    .branch = issi_branch,
};
