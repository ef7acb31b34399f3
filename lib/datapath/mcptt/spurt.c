#include "lib/datapath/mcptt/spurt.h"

/* A talker has stopped, as far as a second one is concerned, when its next packet is this late. */
#define RIVAL_WAIT (30 * MILLISECOND)
/* And this much later for one that is known to talk at the same time. */
#define OVERLAPPING_RIVAL_WAIT (200 * MILLISECOND)
/* After so long without speech, comfort noise no longer keeps the call from another talker. */
#define IDLE_AFTER (600 * MILLISECOND)

/* Further back, a sequence number is a new start rather than a late packet (RFC 3550 A.1). */
enum { MAX_MISORDER = 100 };

static const struct talker anonymous;

/* RFC 4867 4.3.1. */
static void follow_request(struct mcptt *mcptt, uint8_t request)
{
    if (request == mcptt->request)
        return;
    const struct mcptt_config *config = &mcptt->leg.config->mcptt;
    if (request != AMRWB_NO_REQUEST && !((config->mode_set & AMRWB_ALL_MODES) >> request & 1))
        return;
    mcptt->request = request;
    mcptt->leg.frame_type = amrwb_payload_mode_within(config->mode_set, MIN(config->mode, request));
}

static int32_t frames_between(const struct mcptt *mcptt, uint32_t earlier, uint32_t later)
{
    const int64_t ticks = (int32_t)(later - earlier);
    return (int32_t)((ticks + (ticks < 0 ? -1 : 1) * (mcptt->frame_ticks / 2)) /
                     mcptt->frame_ticks);
}

static nanos hang_after(const struct mcptt *mcptt, const struct voice_payload *payload)
{
    return SPURT_HANG + (nanos)(payload->frame_count - 1) * mcptt->frame_time;
}

enum counter spurt_pass_frames(struct mcptt *mcptt, const struct packet_source *source,
                               struct voice_payload *payload, nanos now)
{
    struct leg *leg = &mcptt->leg;
    struct mcptt_spurt *spurt = &mcptt->spurt;
    const struct rtp_header *header = &source->header;
    const int ahead = rtp_sequence_ahead(header->sequence, spurt->sequence);
    struct arrival arrival;
    arrival.index =
        spurt->index + (uint32_t)frames_between(mcptt, spurt->timestamp, header->timestamp);
    arrival.newest = ahead > 0 || ahead < -MAX_MISORDER;
    if (arrival.newest) {
        const nanos duration = (nanos)payload->frame_count * mcptt->frame_time;
        /* On the first packet's grid, so that rounding never adds up. */
        spurt->timestamp += (arrival.index - spurt->index) * mcptt->frame_ticks;
        spurt->index = arrival.index;
        spurt->sequence = header->sequence;
        spurt->guk_id = source->guk_id;
        spurt->pauses = !payload->has_speech;
        if (payload->has_speech)
            spurt->last_speech = now + duration - mcptt->frame_time;
        leg->idles = !mcptt->has_floor && now - spurt->last_speech >= IDLE_AFTER;
        if (!leg->idles)
            spurt->overdue_at = now + duration + RIVAL_WAIT;
        if (!mcptt->has_floor)
            leg->hang = hang_after(mcptt, payload);
        follow_request(mcptt, payload->request);
    }

    enum counter fate = DROP_BUSY;
    for (arrival.delay = 0; arrival.delay < payload->frame_count && leg->inbound; arrival.delay++) {
        voice_payload_next(payload, &arrival.frame);
        arrival.pause_next = arrival.frame.type == AMRWB_SID || arrival.frame.type == AMRWB_NO_DATA;
        const enum counter frame_fate = leg->ops->frame(leg, &arrival, now);
        fate = fate == PACKETS_USED ? fate : frame_fate;
        arrival.index++;
    }
    return fate;
}

void mcptt_spurt_follow(struct mcptt *mcptt, const struct rtp_header *header)
{
    mcptt->spurt.ssrc = header->ssrc;
    mcptt->spurt.timestamp = header->timestamp;
    mcptt->spurt.sequence = header->sequence - 1;
}

/* End to end there is no DTX, so a marker begins a transmission with a cipher state of its own,
 * which the radios must not take for more of the last one. */
static bool ends_spurt(const struct mcptt *mcptt, const struct rtp_header *header,
                       const struct voice_payload *payload, nanos now)
{
    if (!payload->has_speech)
        return now - mcptt->spurt.last_speech >= SPURT_LONGEST_PAUSE;
    return header->marker && leg_is_end_to_end(&mcptt->leg) &&
           rtp_sequence_ahead(header->sequence, mcptt->spurt.sequence) > 0;
}

/* Starts the peer's spurt if there is none, and goes on with it. */
static enum counter carry(struct mcptt *mcptt, const struct packet_source *source,
                          struct voice_payload *payload, nanos now)
{
    struct leg *leg = &mcptt->leg;
    if (leg->inbound && ends_spurt(mcptt, &source->header, payload, now))
        leg->ops->release(leg, now);
    if (!leg->inbound) {
        follow_request(mcptt, payload->request);
        /* An idle phone's comfort noise must not key up the radios. */
        if (!payload->has_speech)
            return PACKETS_USED;
        const struct talker *talker = source->named ? &mcptt->expected : &anonymous;
        const enum verdict verdict = leg->ops->request(leg, talker, now);
        if (!verdict_accepts(verdict))
            return verdict_drop(verdict);
        mcptt_spurt_follow(mcptt, &source->header);
    }
    return spurt_pass_frames(mcptt, source, payload, now);
}

static void refuse(struct mcptt_spurt *spurt, uint32_t ssrc, nanos now)
{
    spurt->refused_ssrc = ssrc;
    spurt->refused_until = now + SPURT_HANG;
}

bool mcptt_spurt_hold(struct mcptt *mcptt, const struct packet_source *source,
                      const struct voice_payload *payload)
{
    if (mcptt->spurt.held_count == HELD_PACKETS || payload->size > HELD_PAYLOAD_MAX)
        return false;
    struct held_packet *held = &mcptt->held[mcptt->spurt.held_count++];
    held->source = *source;
    held->size = (uint8_t)payload->size;
    memcpy(held->payload, payload->octets, payload->size);
    return true;
}

void mcptt_spurt_empty_hold(struct mcptt *mcptt, packet_carrier *carrier, nanos now)
{
    const unsigned count = mcptt->spurt.held_count;
    mcptt->spurt.held_count = 0;
    for (const struct held_packet *held = mcptt->held; held < mcptt->held + count; held++) {
        struct voice_payload payload;
        voice_payload_parse(&payload, held->payload, held->size, mcptt->leg.passthrough,
                            mcptt->octet_aligned);
        if (!carrier || carrier(mcptt, &held->source, &payload, now) != PACKETS_USED)
            leg_count(&mcptt->leg, FRAMES_DISCARDED, payload.frame_count);
    }
}

static void change_talker(struct mcptt *mcptt, nanos now)
{
    refuse(&mcptt->spurt, mcptt->spurt.ssrc, now);
    mcptt->leg.ops->release(&mcptt->leg, now);
    mcptt_spurt_empty_hold(mcptt, carry, now);
}

/* Another SSRC in mid-spurt either follows the talker or talks over it, and only the talker's next
 * packet tells which. So its first words wait for that, and neither case loses any. */
static enum counter hear_rival(struct mcptt *mcptt, const struct packet_source *source,
                               struct voice_payload *payload, nanos now)
{
    struct mcptt_spurt *spurt = &mcptt->spurt;
    const uint32_t ssrc = source->header.ssrc;
    const bool overlaps = now < spurt->refused_until && ssrc == spurt->refused_ssrc;
    if (overlaps && payload->has_speech)
        refuse(spurt, ssrc, now);
    if (spurt->held_count ? ssrc != mcptt->held[0].source.header.ssrc
                          : !payload->has_speech ||
                                (overlaps && now < spurt->overdue_at + OVERLAPPING_RIVAL_WAIT))
        return DROP_BUSY;

    const bool same_person = source->guk_id && source->guk_id == spurt->guk_id;
    if (!same_person && now < spurt->overdue_at) {
        if (mcptt_spurt_hold(mcptt, source, payload)) {
            mcptt->leg.ops->wake(&mcptt->leg, spurt->overdue_at);
            return PACKETS_USED;
        }
        if (!spurt->pauses) /* want of room is no sign that the talker has stopped */
            return DROP_BUSY;
    }
    change_talker(mcptt, now);
    return carry(mcptt, source, payload, now);
}

void mcptt_spurt_shut_out(struct mcptt *mcptt, nanos now)
{
    const nanos next_packet = MAX(mcptt->spurt.overdue_at, now);
    stuck_add(&mcptt->stuck, mcptt->spurt.ssrc, now, next_packet + SPURT_HANG);
    mcptt->spurt.has_stuck = true;
    mcptt->leg.ops->release(&mcptt->leg, now);
}

bool mcptt_spurt_is_shut_out(struct mcptt *mcptt, const struct packet_source *source,
                             const struct voice_payload *payload, nanos now)
{
    struct stuck_stream *stuck = stuck_find(&mcptt->stuck, source->header.ssrc, now);
    if (!stuck)
        return false;
    /* Whoever asks for the floor again has let go of the button. */
    if (mcptt->has_floor && mcptt->floor.turn.open && mcptt->floor.turn.again) {
        stuck->until = 0;
        return false;
    }
    if (payload->has_speech)
        stuck->last_speech = now;
    stuck->until = MIN(now + hang_after(mcptt, payload), stuck->last_speech + SPURT_LONGEST_PAUSE);
    return true;
}

enum counter mcptt_spurt_hear(struct mcptt *mcptt, const struct packet_source *source,
                              struct voice_payload *payload, nanos now)
{
    struct mcptt_spurt *spurt = &mcptt->spurt;
    if (spurt->has_stuck && mcptt_spurt_is_shut_out(mcptt, source, payload, now))
        return DROP_TOO_LONG;
    if (!mcptt->leg.inbound)
        spurt->refused_until = 0;
    else if (source->header.ssrc != spurt->ssrc)
        return hear_rival(mcptt, source, payload, now);
    if (spurt->held_count && payload->has_speech) {
        refuse(spurt, mcptt->held[0].source.header.ssrc, now);
        mcptt_spurt_empty_hold(mcptt, NULL, now);
    }
    return carry(mcptt, source, payload, now);
}

void mcptt_spurt_tick(struct mcptt *mcptt, nanos now)
{
    if (!mcptt->spurt.held_count)
        return;
    if (now >= mcptt->spurt.overdue_at)
        change_talker(mcptt, now);
    else
        mcptt->leg.ops->wake(&mcptt->leg, mcptt->spurt.overdue_at);
}
