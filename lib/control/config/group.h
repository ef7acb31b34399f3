/* [group NAME] */
#pragma once

#include "lib/control/config/calls.h"
#include "lib/datapath/rtp/amrwb_fmtp.h"

struct lmr_address {
    uint32_t wacn, system, group;
};

/* How SIP sets its calls up. */
struct group_signalling {
    bool chat, controlling, affiliate;
    char lmr_home[CALL_NAME_MAX]; /* an [rfss]; or empty */
    nanos hang_time;
};

struct group_config {
    struct call_config call;
    bool standing; /* both sides have addresses, so it needs no signalling */
    struct call_policy policy;
    struct group_signalling sip;

    /* Settings that fill several members of `call`. */
    struct lmr_address lmr_address;
    struct amrwb_fmtp format;
};

/* The kind of key section that lmr_key names. */
const struct section_type *group_lmr_key_type(const struct call_config *call);

/* Are its addresses on a port, and its peers within reach? */
bool group_check_addresses(const struct section *group, const struct config *config,
                           struct error *error);

/* Fails if two flows have the same local address and port. It covers the groups that wait for
 * signalling too, which have no call yet that the plane could refuse. */
bool group_check_ports(struct section_list groups, struct error *error);
