/* [relay], and [kme NAME]: an LMR key management entity. A reload may change neither. */
#pragma once

#include <net/if.h>

#include "lib/control/sip/carrier.h"
#include "lib/datapath/identity/directory.h"

enum { OTAR_MAX_ENTITIES = 64, OTAR_BODY_MAX = 32000 };

struct otar_config {
    uint32_t max_messages, max_per_client; /* of one direction and priority */
    uint32_t max_size, max_results;
    nanos expiry, retry, retry_max, ack_time;
};

struct ipv4_network {
    uint32_t base, size; /* in host order; a size of 0 for none */
};

struct entity_config {
    enum radio_system system;
    char uri[CALL_URI_MAX];

    /* A P25 KMF. With no address the entity is a client of the control socket. */
    struct endpoint address, listen;
    char interface[IF_NAMESIZE];
    struct ipv4_network radio_network;
    uint32_t first_unit;
    uint8_t urgent_dscp;
};
