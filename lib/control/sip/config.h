/* [sip], and its peers: [mcptt NAME] and [rfss NAME]. A reload may change none of them. */
#pragma once

#include <limits.h>

#include "lib/control/config/config.h"
#include "lib/control/config/parse.h"
#include "lib/control/sip/carrier.h"
#include "lib/proto/sdp/dialect.h"
#include "lib/proto/sip/stack.h"

enum { SIP_MAX_PEERS = 256, PEER_MAX_SOURCES = 8, SIP_HOST_MAX = 256 };

/* An RF subsystem, whose SIP domain is rr.sss.wwwww.p25dr. */
struct rfss_id {
    uint32_t wacn, system;
    char domain[sizeof("rr.sss.wwwww.p25dr")]; /* empty if there is none */
};

static inline bool sip_rfss_has_group(const struct rfss_id *rfss, const struct lmr_config *group)
{
    return rfss->wacn == group->wacn && rfss->system == group->system;
}

struct sip_config {
    struct endpoint listen, tls_listen; /* the first is for both UDP and TCP */
    char ca[PATH_MAX], certificate[PATH_MAX], private_key[PATH_MAX];
    bool verify_clients;
    char identity[CALL_URI_MAX]; /* our public service identity; empty for the node's */
    struct rfss_id rfss;
    uint32_t max_message, max_calls;
    nanos t1, ring_time;
};

enum peer_kind { PEER_MCPTT, PEER_RFSS, PEER_KIND_COUNT };

struct peer_sources {
    struct ip_address ips[PEER_MAX_SOURCES];
    unsigned count;
};

struct peer_config {
    struct endpoint address; /* where every request goes: the peer, or a proxy before it */
    enum sip_transport transport;
    char tls_name[SIP_HOST_MAX];
    struct peer_sources sources; /* that it may also send from */
    nanos ping;                  /* 0 for no OPTIONS */

    /* An MCPTT server. All three public service identities are set. */
    struct text_list domains; /* of its users and groups; empty for any */
    char controlling[CALL_URI_MAX], participating[CALL_URI_MAX], private_calls[CALL_URI_MAX];
    nanos session_expires, affiliate_every;
    bool floor;
    char floor_key[CALL_NAME_MAX];
    char normal_priority[SDP_NAME_MAX], emergency_priority[SDP_NAME_MAX];
    uint16_t warn_e2ee_forbidden, warn_e2ee_required, warn_codec_required;
    struct sdp_dialect dialect;
    char private_group[CALL_NAME_MAX]; /* whose radio system and keys private calls use */
    struct carrier_config otar;

    /* An RFSS. */
    struct rfss_id rfss;
    nanos register_expires;
};

extern const struct section_type *const peer_sections[PEER_KIND_COUNT];

static inline bool sip_config_listens(const struct sip_config *sip)
{
    return sip->listen.port || sip->tls_listen.port;
}

/* Can it stand between < and > in a header, and be nothing but a SIP URI? */
bool sip_uri_is_plain(const char *uri);
