#include "lib/datapath/lmr/tetra/link.h"

#include "lib/datapath/lmr/source.h"
#include "lib/datapath/rtp/origin.h"

/* A search for a rollover counter costs a dozen packets' work, and anybody can ask for one. */
#define SEARCH_INTERVAL (25 * MILLISECOND)
/* So that what was derived from a dropped key is wiped even if no packet comes. */
#define KEY_CHECK_INTERVAL SECOND

static const struct srtp_framing framing; /* no MKI, and no carried ROC */

void link_open(struct tetra_link *link, struct leg *leg)
{
    const struct lmr_config *config = &leg->config->lmr;
    leg_add_flow(leg, &link->flow, config->local, config->remote);
    link->clear = !*config->key;
    link->payload_type = config->payload_type;
    link->watch = group_keys_watch(leg->keys);
    rtp_prepare_ssrcs();
}

/* Streams and their windows outlive a key, as RFC 3711 3.3.1 has it. */
static void wipe_ciphers(struct tetra_link *link)
{
    explicit_bzero(&link->sealer, sizeof(link->sealer));
    explicit_bzero(&link->opener, sizeof(link->opener));
    link->key_serial = 0;
}

static bool has_key(struct tetra_link *link, nanos now)
{
    if (!key_watch_changed(&link->watch))
        return link->key_serial;
    struct leg *leg = link->flow.leg;
    const struct link_key *key = group_keys_find_link(leg->keys, KEY_SRTP, leg->config->lmr.key);
    if (key && key->serial == link->key_serial)
        return true;
    wipe_ciphers(link);
    if (key) {
        link->key_serial = key->serial;
        srtp_expand_master(&link->sealer, key->srtp.suite, &key->srtp.send);
        srtp_expand_master(&link->opener, key->srtp.suite, &key->srtp.receive);
        leg->ops->wake(leg, now + KEY_CHECK_INTERVAL);
    }
    return key;
}

/* An idle link holds no key, and so needs no timer. */
void link_tick(struct tetra_link *link, nanos now)
{
    struct leg *leg = link->flow.leg;
    if (!leg->inbound && !leg->outbound) {
        wipe_ciphers(link);
        link->watch = group_keys_watch(leg->keys);
    } else if (has_key(link, now)) {
        leg->ops->wake(leg, now + KEY_CHECK_INTERVAL);
    }
}

static enum counter open_packet(struct tetra_link *link, struct rtp_packet *packet, uint8_t *room,
                                nanos now)
{
    struct replay_source stream = {.ssrc = packet->header.ssrc};
    const unsigned place = replay_list_find(link->streams, LINK_STREAMS, &stream);
    const uint32_t roc =
        stream.window.seen ? replay_nearest_roc(stream.window.highest, packet->header.sequence) : 0;
    struct srtp_plaintext plain = {.octets = room};
    enum counter fate = srtp_open(&link->opener, framing, roc, packet, &plain);
    /* Each try is another chance for a forger, which a 32-bit tag cannot afford. */
    if (fate == DROP_SRTP_AUTH && link->opener.suite != SRTP_AES_CM_SHA1_32 &&
        now >= link->next_search) {
        link->next_search = now + SEARCH_INTERVAL;
        fate = srtp_open_searching(&link->opener, framing, roc, packet, &plain);
    }
    if (fate == PACKETS_USED)
        fate = replay_list_accept(link->streams, place, stream, plain.index);
    if (fate != PACKETS_USED)
        return fate;
    packet->payload = plain.octets;
    packet->payload_size = plain.size;
    return rtp_strip_padding(packet) ? PACKETS_USED : DROP_RTP_MALFORMED;
}

enum counter link_receive(struct tetra_link *link, const struct datagram *datagram, uint8_t *room,
                          struct rtp_packet *packet, nanos now)
{
    if (link->clear && !lmr_is_from_peer(&link->flow, datagram, &link->port_known_until, now))
        return DROP_WRONG_SOURCE;
    const enum counter fate = rtp_parse_header(datagram->payload, datagram->size, packet);
    if (fate != PACKETS_USED)
        return fate;
    if (packet->header.payload_type != link->payload_type)
        return DROP_RTP_PAYLOAD_TYPE;
    if (link->sending && packet->header.ssrc == link->ssrc)
        return DROP_LOOP;
    if (link->clear)
        return rtp_strip_padding(packet) ? PACKETS_USED : DROP_RTP_MALFORMED;
    return has_key(link, now) ? open_packet(link, packet, room, now) : DROP_LMR_NO_KEY;
}

bool link_can_send(struct tetra_link *link, nanos now)
{
    if (!link->sending) {
        link->sending = true;
        link->ssrc = rtp_fresh_ssrc();
    }
    return link->clear || has_key(link, now);
}

uint8_t *link_begin_packet(struct tetra_link *link, uint32_t timestamp, bool marker)
{
    const struct rtp_header header = {.ssrc = link->ssrc,
                                      .timestamp = timestamp,
                                      .sequence = (uint16_t)link->index,
                                      .payload_type = link->payload_type,
                                      .marker = marker};
    return rtp_write_header(link->flow.leg->ops->packet(&link->flow), &header);
}

void link_finish_packet(struct tetra_link *link, uint8_t *payload, size_t size)
{
    size += RTP_HEADER_SIZE;
    if (!link->clear)
        size = srtp_seal(&link->sealer, framing, NULL, replay_roc(link->index),
                         payload - RTP_HEADER_SIZE, size);
    link->index++;
    link->flow.leg->ops->transmit(&link->flow, size);
}
