/* The RTP streams of a TETRA link, in clear or in SRTP under the operator's key, one each way. */
#pragma once

#include "lib/datapath/leg/leg.h"
#include "lib/datapath/rtp/srtp.h"

enum { LINK_STREAMS = 32 }; /* SSRCs whose replay windows are remembered */

struct tetra_link {
    struct flow flow;
    bool clear, sending;
    uint8_t payload_type;
    uint32_t ssrc;
    uint64_t index; /* of the next packet that we send */
    struct key_watch watch;
    uint64_t key_serial; /* of the ciphers; 0 if there is no key */
    nanos next_search;
    nanos port_known_until; /* in clear: see lmr_is_from_peer */
    struct srtp_cipher sealer, opener;
    struct replay_source streams[LINK_STREAMS];
};

void link_open(struct tetra_link *link, struct leg *leg);
void link_tick(struct tetra_link *link, nanos now);

/* `room` takes the payload of an SRTP packet, and has FLOW_MAX_PAYLOAD octets. */
enum counter link_receive(struct tetra_link *link, const struct datagram *datagram, uint8_t *room,
                          struct rtp_packet *packet, nanos now);

/* False if the link needs a key and has none. */
bool link_can_send(struct tetra_link *link, nanos now);

/* After link_can_send. The first returns where the payload goes, and the second takes that back. */
uint8_t *link_begin_packet(struct tetra_link *link, uint32_t timestamp, bool marker);
void link_finish_packet(struct tetra_link *link, uint8_t *payload, size_t size);
