/* The way of floor messages to and from the peer, in SRTCP or in clear. */
#pragma once

#include "lib/datapath/leg/leg.h"
#include "lib/datapath/mcptt/floor/message.h"
#include "lib/datapath/rtp/srtcp.h"

enum { LINK_SOURCES = 16 }; /* some servers put each talker's SSRC in the header */

struct floor_link {
    struct flow *flow;
    uint32_t ssrc;
    uint32_t first_index, sent_span; /* of what it has sent, to know it if it comes back */
    struct srtcp_indexes indexes;
    struct replay_source sources[LINK_SOURCES];
};

void floor_link_start(struct floor_link *link, nanos now);

/* False while the SPK is missing. */
bool floor_link_usable(const struct floor_link *link);

/* Fills in the header's SSRC. What cannot leave is counted, and is as if lost. */
void floor_link_send(struct floor_link *link, struct floor_message *message, nanos now);

/* With PACKETS_USED, `plain` holds `*size` octets of RTCP that are authentic and new. */
enum counter floor_link_receive(struct floor_link *link, const struct datagram *datagram,
                                uint8_t plain[FLOW_MAX_PAYLOAD], size_t *size);
