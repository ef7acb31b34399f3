/* An IP address with its UDP port. */
#pragma once

#include "base/ip.h"

struct endpoint {
    struct ip_address ip;
    uint16_t port; /* in host order; 0 if the endpoint is not set */
};

static inline bool endpoint_equal(const struct endpoint *a, const struct endpoint *b)
{
    return a->port == b->port && ip_equal(&a->ip, &b->ip);
}

/* "198.18.0.1:20000" or "[2001:db8::1]:20000". The port is 1 to 65535. */
bool endpoint_from_text(const char *text, struct endpoint *endpoint);
const char *endpoint_to_text(const struct endpoint *endpoint, char out[ENDPOINT_TEXT_MAX]);

struct sockaddr;
/* All zeros for a family other than IPv4 and IPv6. */
struct endpoint endpoint_from_sockaddr(const struct sockaddr *address);
