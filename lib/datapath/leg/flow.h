/* One UDP port of a call, and the peer that it talks to. */
#pragma once

#include <stddef.h>

#include "base/endpoint.h"

enum {
    FLOW_MAX_PAYLOAD = 1452, /* what fits a 1500-octet MTU under IPv6 and UDP */
    FLOW_ROUTE_SIZE = 96,
};

enum { LEG_MAX_BRANCHES = 32 };

/* One of several peers that share a leg's UDP port. */
struct branch_peer {
    struct endpoint remote;
    uint8_t payload_type;
};

struct leg;

struct flow {
    struct leg *leg;
    struct endpoint remote; /* the leg may change it; its port is 0 while the peer is unknown */
    struct endpoint local;
    uint8_t dscp;
    bool rerouted; /* set by the leg when it has changed `remote`, and cleared by the worker */
    /* The worker's own, zero at first: the next hop and prepared headers. */
    _Alignas(8) uint8_t route[FLOW_ROUTE_SIZE];
};

/* A UDP payload, which its receiver may decrypt in place. */
struct datagram {
    struct flow *flow;
    struct ip_address source;
    uint16_t source_port;
    uint16_t size; /* at most FLOW_MAX_PAYLOAD */
    uint8_t *payload;
};
