/* [calls], and the settings of a [group] that matter only when SDP sets its call up. */
#pragma once

#include "lib/control/config/config.h"
#include "lib/proto/sdp/dialect.h"

struct port_range {
    uint16_t first, last;
};

struct calls_config {
    struct port_range ports;
    struct ip_address addresses[SIDE_COUNT]; /* to offer from; all zeros for the first port's */
    nanos answer_time, idle_time, key_skew;
};

struct call_policy {
    struct sdp_dialect dialect;
    char kms[CALL_NAME_MAX]; /* the [kms] of the phones; empty for the only one that is not ours */
    bool plain_profile;      /* SRTP goes by the name RTP/AVP */
    bool forbid_e2ee;
};

setting_parser calls_parse_sdp_name; /* char[] */

static inline const struct calls_config *config_calls(const struct config *config)
{
    return config_values(config, &calls_section);
}

static inline bool calls_range_has(const struct port_range *range, uint16_t port)
{
    return port >= range->first && port <= range->last;
}
