/* Whether a packet that nothing authenticates is the peer's. */
#pragma once

#include "lib/datapath/leg/leg.h"

/* Outlasts two heartbeats. */
#define LMR_PORT_KNOWN_FOR (25 * SECOND)
#define LMR_STREAM_OVER_AFTER (5 * SECOND)

/* Any port of the peer's address will do, unless the peer has shown that it sends from the port
 * that it listens on. Then its other ports belong to its other calls. `known_until` starts at 0. */
static inline bool lmr_is_from_peer(const struct flow *flow, const struct datagram *datagram,
                                    nanos *known_until, nanos now)
{
    if (!ip_equal(&datagram->source, &flow->remote.ip))
        return false;
    if (datagram->source_port == flow->remote.port) {
        *known_until = now + LMR_PORT_KNOWN_FOR;
        return true;
    }
    if (now >= *known_until || flow->leg->config->lmr.accept_any)
        return true;
    /* Joined in the middle, a stream may have nothing left that names its group. */
    if (*known_until < now + LMR_STREAM_OVER_AFTER)
        *known_until = now + LMR_STREAM_OVER_AFTER;
    return false;
}
