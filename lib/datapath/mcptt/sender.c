#include "lib/datapath/mcptt/sender.h"

#include "lib/datapath/mcptt/keying.h"
#include "lib/datapath/rtp/origin.h"

static bool choose_key(struct mcptt *mcptt, nanos now)
{
    struct sender *sender = &mcptt->sender;
    nanos until;
    const struct gmk *gmk =
        group_keys_sending_gmk(mcptt->leg.keys, leg_wall_time(&mcptt->leg, now), &until);
    if (!gmk || gmk->serial != sender->gmk_serial)
        mcptt_keying_wipe_sender(mcptt);
    if (!gmk)
        return false;
    if (!sender->gmk_serial) {
        const uint32_t guk_id = mcptt_keying_guk_id(mcptt, gmk, mcptt->sending_uri);
        mcptt_keying_derive(mcptt, CIPHER_SENDING, gmk, guk_id, &sender->key);
        bytes_put_be32(sender->mki, gmk->material.id);
        bytes_put_be32(sender->mki + MKI_SHORT, guk_id);
        sender->gmk_serial = gmk->serial;
        mcptt_keying_watch_over(mcptt, now);
    }
    sender->key_until = until;
    return true;
}

static bool may_send(struct mcptt *mcptt, nanos now)
{
    mcptt_keying_refresh(mcptt);
    const struct sender *sender = &mcptt->sender;
    return mcptt->clear ||
           (sender->gmk_serial && leg_wall_time(&mcptt->leg, now) < sender->key_until) ||
           choose_key(mcptt, now);
}

static void use_ssrc(struct mcptt *mcptt, uint32_t ssrc)
{
    mcptt->sender.ssrc = ssrc;
    mcptt->own_ssrcs[mcptt->streams_sent++ % OWN_SSRCS] = ssrc;
}

/* A call that has its key to itself counts on from stream to stream, for as long as a receiver
 * would guess a new stream's rollover counter. */
static void start_stream(struct mcptt *mcptt, nanos now)
{
    struct sender *sender = &mcptt->sender;
    if (!mcptt->streams_sent) {
        sender->counts_on = mcptt->leg.config->mcptt.pck_unused;
        sender->timestamp = (uint32_t)leg_random(&mcptt->leg);
        sender->timestamp_due = now;
    }
    use_ssrc(mcptt, rtp_fresh_ssrc());
    sender->needs_stream = false;
    sender->counts_on &= sender->index < RTP_FRESH_INDEX_LIMIT;
    if (!sender->counts_on)
        sender->index =
            rtp_fresh_index(leg_wall_time(&mcptt->leg, now), sender->framing.carries_roc);
}

uint32_t sender_choose_ssrc(struct mcptt *mcptt, nanos now)
{
    if (mcptt->sender.needs_stream || !mcptt->streams_sent)
        start_stream(mcptt, now);
    return mcptt->sender.ssrc;
}

/* Without a carried ROC the indexes are too few to share an SSRC with earlier streams. */
static bool lease_index(struct mcptt *mcptt, uint32_t ssrc, nanos now)
{
    struct sender *sender = &mcptt->sender;
    return sender->framing.carries_roc &&
           lease_next_index(&mcptt->lease, bytes_get_be32(sender->mki + MKI_SHORT), ssrc,
                            leg_wall_time(&mcptt->leg, now), &sender->index);
}

/* For each packet: the SSRC of the grant (TS 24.380 6.2.4.4.2), unless that could repeat a nonce.
 */
static void follow_grant(struct mcptt *mcptt, nanos now)
{
    struct sender *sender = &mcptt->sender;
    const struct given_ssrc *granted = &mcptt->floor.own_ssrc;
    if (!granted->given)
        return;
    if (mcptt->clear || sender->counts_on || lease_index(mcptt, granted->value, now)) {
        if (sender->ssrc != granted->value)
            use_ssrc(mcptt, granted->value);
        sender->needs_stream = true;
        return;
    }
    leg_count(&mcptt->leg, FLOOR_SSRCS_DECLINED, 1);
    sender->follows_grant = false;
    sender_choose_ssrc(mcptt, now);
}

void sender_rename(struct mcptt *mcptt, const struct talker *talker)
{
    if (!strcmp(mcptt->sending_uri, talker->uri))
        return;
    memcpy(mcptt->sending_uri, talker->uri, sizeof(mcptt->sending_uri));
    mcptt_keying_wipe_sender(mcptt);
}

bool sender_begin(struct mcptt *mcptt, const struct talker *talker, nanos now)
{
    struct sender *sender = &mcptt->sender;
    /* Each talker has a stream of its own, as each phone has. Where no ROC is carried, a spurt also
     * starts far from the first rollover, which a receiver that joins late could not know of. */
    sender->needs_stream |=
        strcmp(mcptt->sending_uri, talker->uri) != 0 ||
        (!sender->framing.carries_roc && sender->index >= RTP_FRESH_INDEX_LIMIT);
    sender_rename(mcptt, talker);
    sender->starting = true;
    sender->follows_grant = mcptt->leg.config->floor.role == FLOOR_PARTICIPANT;
    sender->speaking = false;
    return may_send(mcptt, now);
}

/* Timestamps follow real time from spurt to spurt, by whole frames, and never go back. */
static void start_spurt(struct mcptt *mcptt, nanos now)
{
    struct sender *sender = &mcptt->sender;
    sender_choose_ssrc(mcptt, now);
    const nanos pause = MAX(now - sender->timestamp_due, 0);
    const int64_t frames = (pause + mcptt->frame_time / 2) / mcptt->frame_time;
    sender->timestamp += (uint32_t)(frames * mcptt->frame_ticks);
    sender->timestamp_due += frames * mcptt->frame_time;
    sender->starting = false;
    sender->frames = 0;
}

static size_t seal(struct mcptt *mcptt, uint8_t *packet, size_t size, nanos now)
{
    const struct sender *sender = &mcptt->sender;
    if (mcptt->cipher_user != CIPHER_SENDING) {
        srtp_expand_session_key(&mcptt->cipher, &sender->key);
        mcptt->cipher_user = CIPHER_SENDING;
    }
    mcptt->keys_used_at = now;
    return srtp_seal(&mcptt->cipher, sender->framing, sender->mki, replay_roc(sender->index),
                     packet, size);
}

bool sender_send(struct leg *leg, const struct coded_frame *frame, nanos now)
{
    struct mcptt *mcptt = mcptt_of(leg);
    struct sender *sender = &mcptt->sender;
    if (!may_send(mcptt, now))
        return false;
    if (sender->starting)
        start_spurt(mcptt, now);
    /* RFC 4867 4.3.2. A passed-through frame that was lost leaves a gap in the timestamps likewise.
     */
    const bool unsent = frame->type == AMRWB_NO_DATA || frame->condition != FRAME_GOOD;
    if (sender->follows_grant && !unsent)
        follow_grant(mcptt, now);

    const bool speech = frame->type < AMRWB_MODES;
    const struct rtp_header header = {.ssrc = sender->ssrc,
                                      .timestamp = sender->timestamp,
                                      .sequence = (uint16_t)sender->index,
                                      .payload_type = mcptt->payload_type,
                                      .marker = speech && !sender->speaking};
    sender->speaking = speech;
    sender->timestamp += mcptt->frame_ticks;
    sender->timestamp_due += mcptt->frame_time;
    const uint32_t number = sender->frames++;
    if (unsent)
        return true;

    uint8_t *packet = leg->ops->packet(&mcptt->voice);
    uint8_t *payload = rtp_write_header(packet, &header);
    size_t size =
        RTP_HEADER_SIZE + (leg->passthrough ? leg->passthrough->write(payload, frame, number)
                                            : amrwb_payload_write(payload, mcptt->octet_aligned,
                                                                  AMRWB_NO_REQUEST, frame));
    if (!mcptt->clear)
        size = seal(mcptt, packet, size, now);
    sender->index++;
    leg->ops->transmit(&mcptt->voice, size);
    return true;
}

bool sender_has_used(const struct mcptt *mcptt, uint32_t ssrc)
{
    for (unsigned i = 0; i < MIN(mcptt->streams_sent, OWN_SSRCS); i++)
        if (mcptt->own_ssrcs[i] == ssrc)
            return true;
    return false;
}
