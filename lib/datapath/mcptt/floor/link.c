#include "lib/datapath/mcptt/floor/link.h"

#include "base/util.h"
#include "lib/datapath/rtp/origin.h"

#define INDEX_BITS UINT32_C(0x7fffffff)

_Static_assert(FLOOR_MESSAGE_MAX + SRTCP_TRAILER_SIZE <= FLOW_MAX_PAYLOAD, "one datagram");

static const struct floor_config *config_of(const struct floor_link *link)
{
    return &link->flow->leg->config->floor;
}

static const struct mc_key *find_spk(const struct floor_link *link)
{
    const struct link_key *key =
        group_keys_find_link(link->flow->leg->keys, KEY_SPK, config_of(link)->key);
    return key ? &key->spk : NULL;
}

void floor_link_start(struct floor_link *link, nanos now)
{
    const struct given_ssrc *given = &config_of(link)->send_ssrc;
    const nanos wall_time = leg_wall_time(link->flow->leg, now);
    link->ssrc = given->given ? given->value : rtp_fresh_ssrc();
    link->indexes =
        given->given ? srtcp_shared_indexes(link->ssrc, wall_time) : srtcp_own_indexes(wall_time);
}

bool floor_link_usable(const struct floor_link *link)
{
    return !*config_of(link)->key || find_spk(link);
}

void floor_link_send(struct floor_link *link, struct floor_message *message, nanos now)
{
    struct leg *leg = link->flow->leg;
    const struct mc_key *spk = NULL;
    uint32_t index = 0;
    if (*config_of(link)->key) {
        spk = find_spk(link);
        if (!spk || !srtcp_next_index(&link->indexes, leg_wall_time(leg, now), &index)) {
            leg_count(leg, FLOOR_UNSENT, 1);
            return;
        }
        if (!link->sent_span)
            link->first_index = index;
        link->sent_span = ((index - link->first_index) & INDEX_BITS) + 1;
    }
    message->ssrc = link->ssrc;
    uint8_t *packet = leg->ops->packet(link->flow);
    const size_t size = floor_write(message, packet);
    leg->ops->transmit(link->flow, spk ? srtcp_seal(spk, index, packet, size) : size);
    leg_count(leg, FLOOR_MESSAGES_OUT, 1);
}

static enum counter accept_once(struct floor_link *link, const struct srtcp_opened *opened)
{
    struct replay_source source = {.ssrc = opened->ssrc, .key_mark = opened->key_mark};
    const unsigned place = replay_list_find(link->sources, LINK_SOURCES, &source);
    return replay_list_accept(link->sources, place, source, opened->index) == PACKETS_USED
               ? PACKETS_USED
               : DROP_FLOOR_REPLAYED;
}

/* An SPK serves all calls and both directions, so its tag does not prove that a packet was meant
 * for this link. Hence the checks of address and SSRC. */
enum counter floor_link_receive(struct floor_link *link, const struct datagram *datagram,
                                uint8_t plain[FLOW_MAX_PAYLOAD], size_t *size)
{
    const struct floor_config *config = config_of(link);
    const struct endpoint *peer = &link->flow->remote;
    if (peer->port && !ip_equal(&datagram->source, &peer->ip))
        return DROP_WRONG_SOURCE;
    if (datagram->size < SRTCP_HEADER_SIZE)
        return DROP_FLOOR_MALFORMED;
    if (config->receive_ssrc.given &&
        bytes_get_be32(datagram->payload + 4) != config->receive_ssrc.value)
        return DROP_FLOOR_WRONG_SSRC;
    if (!*config->key) {
        *size = datagram->size;
        memcpy(plain, datagram->payload, *size);
        return PACKETS_USED;
    }

    const struct mc_key *spk = find_spk(link);
    if (!spk)
        return DROP_FLOOR_UNKNOWN_KEY;
    struct srtcp_opened opened;
    const enum counter fate = srtcp_open(spk, datagram->payload, datagram->size, plain, &opened);
    if (fate != PACKETS_USED)
        return fate;
    if (opened.ssrc == link->ssrc &&
        ((opened.index - link->first_index) & INDEX_BITS) < link->sent_span)
        return DROP_LOOP;
    *size = opened.size;
    return accept_once(link, &opened);
}
