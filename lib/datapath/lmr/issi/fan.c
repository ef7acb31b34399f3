/* A home with several serving RFSSs on its one UDP port. The rest of the leg still sees one peer:
 * this copies our spurts to each link, and passes one link's talker on to the others. Each link
 * has its own RTP sequence, TSNs and heartbeats. */
#include "base/util.h"
#include "lib/datapath/lmr/issi/issi.h"

enum {
    MUTED_HEARTBEAT_FRAMES = 25, /* Tmuteprogress */
    LONGEST_GAP = 64,            /* packets. Past that, the talker's RFSS has renumbered */
};

static bool in_use(const struct issi_fan *fan, unsigned link)
{
    return fan->flows[link].remote.port;
}

/* Senders use their SDP port, but an address that only one link has is enough. */
int issi_fan_find(const struct issi_fan *fan, const struct datagram *datagram)
{
    int found = -1, count = 0;
    for (unsigned link = 0; link < fan->span; link++) {
        const struct endpoint *remote = &fan->flows[link].remote;
        if (!remote->port || !ip_equal(&remote->ip, &datagram->source))
            continue;
        if (remote->port == datagram->source_port)
            return link;
        found = link;
        count++;
    }
    return count == 1 ? found : -1;
}

static uint8_t *begin_packet(struct issi_leg *issi, unsigned link)
{
    struct issi_fan *fan = issi_fan_of(issi);
    struct rtp_header *rtp = &fan->links[link].rtp;
    rtp->timestamp = issi->rtp.timestamp;
    uint8_t *payload = rtp_write_header(issi->leg.ops->packet(&fan->flows[link]), rtp);
    rtp->sequence++;
    return payload;
}

static void finish_packet(struct issi_leg *issi, unsigned link, size_t size)
{
    issi->leg.ops->transmit(&issi_fan_of(issi)->flows[link], RTP_HEADER_SIZE + size);
}

static void send_on(struct issi_leg *issi, unsigned link, const struct issi_packet *packet)
{
    finish_packet(issi, link, issi_write(packet, begin_packet(issi, link)));
}

/* `spurt` gives the options and the talker. */
static void signal_on(struct issi_leg *issi, unsigned link, const struct issi_stream *stream,
                      enum issi_type type, const struct issi_packet *spurt)
{
    send_on(issi, link,
            &(struct issi_packet){.type = type,
                                  .tsn = stream->tsn,
                                  .muted = stream->muted,
                                  .options = spurt->options,
                                  .has_talker = type == ISSI_START,
                                  .talker = spurt->talker});
}

/* A link that is new to the spurt, even in its middle, gets a TSN and a Start. */
static void spread_on(struct issi_leg *issi, unsigned number, enum issi_source source,
                      const struct issi_packet *packet, const uint8_t *payload, size_t size)
{
    struct issi_fan *fan = issi_fan_of(issi);
    struct issi_link *link = &fan->links[number];
    struct issi_stream *stream = &link->streams[source];
    if (stream->spurt != fan->spurts[source]) {
        if (packet->type == ISSI_END)
            return;
        link->last_tsn = issi_next_tsn(issi, link->last_tsn);
        *stream = (struct issi_stream){.spurt = fan->spurts[source], .tsn = link->last_tsn};
        if (payload)
            signal_on(issi, number, stream, ISSI_START, packet);
    }
    if (!payload) {
        signal_on(issi, number, stream, packet->type, packet);
    } else if (!stream->muted) {
        issi_readdress(memcpy(begin_packet(issi, number), payload, size), stream->tsn);
        finish_packet(issi, number, size);
    } else if ((stream->withheld += packet->voice_count) >= MUTED_HEARTBEAT_FRAMES) {
        stream->withheld = 0;
        signal_on(issi, number, stream, ISSI_HEARTBEAT, packet);
    }
}

/* A Progress has a payload, and a Start or End none. Listeners see `lost` packets as a gap. */
static void spread(struct issi_leg *issi, enum issi_source source, const struct issi_packet *packet,
                   const uint8_t *payload, size_t size, unsigned lost)
{
    struct issi_fan *fan = issi_fan_of(issi);
    for (unsigned link = 0; link < fan->span; link++) {
        if (!in_use(fan, link) ||
            (source == ISSI_FORWARDED && link == issi_link_of(fan->forwarded.tsn)))
            continue;
        fan->links[link].rtp.sequence += lost;
        spread_on(issi, link, source, packet, payload, size);
    }
}

void issi_fan_send(struct issi_leg *issi, const struct issi_packet *packet)
{
    struct issi_fan *fan = issi_fan_of(issi);
    if (packet->type != ISSI_START && packet->type != ISSI_PROGRESS && packet->type != ISSI_END) {
        if (in_use(fan, issi_link_of(packet->tsn)))
            send_on(issi, issi_link_of(packet->tsn), packet);
        return;
    }
    fan->spurts[ISSI_OWN] += packet->tsn != fan->own_tsn;
    fan->own_tsn = packet->tsn;
    uint8_t payload[UINT8_MAX + 1];
    const size_t size = packet->type == ISSI_PROGRESS ? issi_write(packet, payload) : 0;
    /* The leg's own sequence number now counts only the packets that it skips. */
    spread(issi, ISSI_OWN, packet, size ? payload : NULL, size, issi->rtp.sequence);
    issi->rtp.sequence = 0;
}

enum counter issi_fan_receive_answer(struct issi_leg *issi, const struct issi_packet *packet)
{
    struct issi_fan *fan = issi_fan_of(issi);
    const enum issi_source source = fan->forwarded.open ? ISSI_FORWARDED : ISSI_OWN;
    const unsigned link = issi_link_of(packet->tsn);
    struct issi_stream *stream = &fan->links[link].streams[source];
    if ((packet->type != ISSI_MUTE && packet->type != ISSI_UNMUTE) ||
        (source == ISSI_OWN && issi->out.phase == ISSI_IDLE) ||
        stream->spurt != fan->spurts[source] || stream->tsn != (uint8_t)packet->tsn)
        return DROP_LMR_UNEXPECTED;
    stream->muted = packet->type == ISSI_MUTE;
    signal_on(issi, link, stream, ISSI_HEARTBEAT, packet);
    return PACKETS_USED;
}

static void repeat_forwarded_signal(struct issi_leg *issi, nanos now)
{
    struct issi_forwarded *forwarded = &issi_fan_of(issi)->forwarded;
    const struct issi_packet packet = {.type = forwarded->open ? ISSI_START : ISSI_END,
                                       .options = forwarded->options,
                                       .talker = forwarded->talker};
    spread(issi, ISSI_FORWARDED, &packet, NULL, 0, 0);
    forwarded->repeats--;
    forwarded->due = now + (forwarded->open ? ISSI_START_REPEAT : ISSI_END_REPEAT);
    issi->leg.ops->wake(&issi->leg, forwarded->due);
}

void issi_fan_hurry_end(struct issi_leg *issi)
{
    const struct issi_forwarded *forwarded = &issi_fan_of(issi)->forwarded;
    while (!forwarded->open && forwarded->repeats)
        repeat_forwarded_signal(issi, forwarded->due);
}

void issi_fan_follow(struct issi_leg *issi, nanos now)
{
    struct issi_fan *fan = issi_fan_of(issi);
    struct issi_forwarded *forwarded = &fan->forwarded;
    const struct issi_inbound *in = &issi->in;
    const bool talking =
        in->open && issi->leg.inbound && issi->out.phase == ISSI_IDLE && (in->granted || in->heard);
    if (forwarded->open && (!talking || forwarded->tsn != in->tsn)) {
        forwarded->open = false;
        forwarded->repeats = ISSI_ENDS;
        repeat_forwarded_signal(issi, now);
    }
    if (!talking || forwarded->open)
        return;
    issi_fan_hurry_end(issi);
    fan->spurts[ISSI_FORWARDED]++;
    *forwarded = (struct issi_forwarded){.open = true,
                                         .repeats = ISSI_STARTS,
                                         .options = in->options,
                                         .tsn = in->tsn,
                                         .talker = in->talker};
    issi->rtp.timestamp += p25_ticks_of_pause(issi->out.last_voice, now);
    repeat_forwarded_signal(issi, now);
}

/* An encrypted group emits no clear voice, not even a radio's own. */
static bool may_pass_on(const struct issi_leg *issi)
{
    const struct lmr_config *config = &issi->leg.config->lmr;
    const bool encrypted = leg_is_end_to_end(&issi->leg) ? leg_forbids_clear(config) : *config->key;
    return !encrypted || p25_receiver_is_encrypted(&issi->receiver);
}

void issi_fan_pass_on(struct issi_leg *issi, const struct issi_packet *packet,
                      const struct rtp_packet *rtp, nanos now)
{
    struct issi_forwarded *forwarded = &issi_fan_of(issi)->forwarded;
    issi_fan_follow(issi, now);
    if (!forwarded->open || issi_link_of(packet->tsn) != issi_link_of(forwarded->tsn))
        return;
    int ahead = rtp_sequence_ahead(rtp->header.sequence, forwarded->sequence);
    if (!forwarded->heard || ahead > LONGEST_GAP || ahead < -LONGEST_GAP)
        ahead = 1;
    if (ahead <= 0)
        return;
    forwarded->heard = true;
    forwarded->sequence = rtp->header.sequence;
    forwarded->talker = issi->in.talker;
    if (packet->tsn != forwarded->tsn ||
        (packet->type != ISSI_PROGRESS && !packet->voice_count && !packet->has_header))
        return;
    if (packet->voice_count && !may_pass_on(issi)) {
        leg_count(&issi->leg, LMR_NOT_PASSED_ON, 1);
        return;
    }
    struct issi_packet progress = {.type = ISSI_PROGRESS,
                                   .options = forwarded->options,
                                   .voice_count = packet->voice_count,
                                   .talker = forwarded->talker};
    spread(issi, ISSI_FORWARDED, &progress, rtp->payload, rtp->payload_size, ahead - 1);
    issi->rtp.timestamp += packet->voice_count * P25_FRAME_TICKS;
    issi->out.last_voice = now;
}

void issi_fan_tick(struct issi_leg *issi, nanos now)
{
    const struct issi_fan *fan = issi_fan_of(issi);
    issi_fan_follow(issi, now);
    if (fan->forwarded.repeats && now >= fan->forwarded.due)
        repeat_forwarded_signal(issi, now);
    else if (fan->forwarded.repeats)
        issi->leg.ops->wake(&issi->leg, fan->forwarded.due);
    for (unsigned link = 0; link < fan->span; link++)
        if (in_use(fan, link))
            issi_tick_heartbeat(issi, link, now);
}

static void set_remote(struct flow *flow, struct endpoint remote)
{
    flow->remote = remote;
    flow->rerouted = true;
}

/* The one peer so far becomes the first link, and notices nothing. */
static void open_fan(struct issi_leg *issi, struct issi_fan *fan)
{
    for (struct flow *flow = fan->flows; flow < fan->flows + LEG_MAX_BRANCHES; flow++)
        *flow =
            (struct flow){.leg = &issi->leg, .local = issi->flow.local, .dscp = issi->flow.dscp};
    set_remote(fan->flows, issi->flow.remote);
    fan->links[0] = (struct issi_link){
        .rtp = issi->rtp,
        .last_tsn = issi->out.tsn,
        .streams[ISSI_OWN] = {.spurt = 1, .tsn = issi->out.tsn, .muted = issi->out.muted},
        .heartbeat = issi->heartbeat};
    fan->span = fan->spurts[ISSI_OWN] = 1;
    fan->own_tsn = issi->out.tsn;
    issi->out.muted = false;
    issi->rtp.sequence = 0;
}

static void add_link(struct issi_leg *issi, const struct branch_peer *peer, nanos now)
{
    struct issi_fan *fan = issi_fan_of(issi);
    unsigned link = 0;
    while (link < fan->span && !endpoint_equal(&fan->flows[link].remote, &peer->remote))
        link++;
    if (link == fan->span) {
        for (link = 0; in_use(fan, link);)
            link++;
        fan->span = MAX(fan->span, link + 1);
        set_remote(&fan->flows[link], peer->remote);
        fan->links[link] = (struct issi_link){
            .rtp = {.ssrc = issi->rtp.ssrc, .sequence = (uint16_t)leg_random(&issi->leg)},
            .heartbeat = {.period = ISSI_HEARTBEAT_SECONDS * SECOND,
                          .due = now + ISSI_FIRST_QUERY_AFTER}};
    }
    fan->links[link].rtp.payload_type = peer->payload_type;
}

/* It sends nothing, since the worker has yet to route the new links. */
void issi_branch(struct leg *leg, const struct branch_peer *peers, unsigned count, nanos now)
{
    struct issi_leg *issi = issi_of(leg);
    struct issi_fan *fan = issi_fan_of(issi);
    if (!fan->span)
        open_fan(issi, fan);
    for (unsigned link = 0; link < fan->span; link++) {
        bool stays = false;
        for (unsigned i = 0; i < count; i++)
            stays |= endpoint_equal(&peers[i].remote, &fan->flows[link].remote);
        if (stays || !in_use(fan, link))
            continue;
        set_remote(&fan->flows[link], (struct endpoint){0});
        issi_forget_link(issi, link, now);
    }
    for (unsigned i = 0; i < count; i++)
        add_link(issi, &peers[i], now);
    leg->ops->wake(leg, now);
}
