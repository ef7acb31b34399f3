/* Opens group SRTP (TS 33.180 7.4, 7.5). */
#pragma once

#include "lib/datapath/mcptt/state.h"

/* Off the workers, before the first receiver_open. */
void receiver_prepare(void);

/* With PACKETS_USED the packet is authentic and new, and is of streams.live[0]. With anything else
 * the leg is as it was. */
enum counter receiver_open(struct mcptt *mcptt, const struct datagram *datagram,
                           const struct rtp_packet *packet, struct srtp_plaintext *plain,
                           nanos now);

/* Whether the payload ends as SRTP under one of the group's GMKs would. */
bool receiver_sees_gmk(const struct mcptt *mcptt, const struct rtp_packet *packet);
