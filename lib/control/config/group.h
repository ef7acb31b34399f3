/* [group NAME] */
#pragma once

#include "lib/control/config/calls.h"
#include "lib/datapath/rtp/amrwb_fmtp.h"

enum { ID_24_BITS = 0xffffff };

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

    char linked_group[CALL_NAME_MAX]; /* only in a [link], which has the same values */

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

/* What a [link] has in common with a group, beside lmr_settings.def. */
#define GROUP_SETTING(name, parser, member) SETTING(name, parser, struct group_config, member)
#define CALL_SETTING(name, parser, member) GROUP_SETTING(name, parser, call.member)
setting_parser group_parse_lmr_group;
void group_defaults(struct section *section);
bool group_finish_lmr(struct section *section, struct error *error);
bool group_check(const struct section *group, const struct config *config, struct error *error);
