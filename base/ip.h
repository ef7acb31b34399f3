/* IP addresses of either version. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { ENDPOINT_TEXT_MAX = 56 }; /* an address, with its brackets and port */

/* IPv6, or IPv4 as ::ffff:a.b.c.d. All zeros is no address. */
struct ip_address {
    uint8_t octets[16];
};

static inline struct ip_address ip_from_v4(const uint8_t octets[4])
{
    struct ip_address ip = {.octets = {[10] = 0xff, [11] = 0xff}};
    memcpy(ip.octets + 12, octets, 4);
    return ip;
}

static inline bool ip_is_v4(const struct ip_address *ip)
{
    return !memcmp(ip->octets, "\0\0\0\0\0\0\0\0\0\0\xff\xff", 12);
}

static inline bool ip_equal(const struct ip_address *a, const struct ip_address *b)
{
    return !memcmp(a->octets, b->octets, sizeof(a->octets));
}

/* 0.0.0.0 or ::, at which a socket listens on every address. */
static inline bool ip_is_unspecified(const struct ip_address *ip)
{
    static const struct ip_address none;
    const size_t first = ip_is_v4(ip) ? 12 : 0;
    return !memcmp(ip->octets + first, none.octets, sizeof(ip->octets) - first);
}

/* "198.18.0.1" or "2001:db8::1". */
bool ip_from_text(const char *text, struct ip_address *ip);
const char *ip_to_text(const struct ip_address *ip, char out[ENDPOINT_TEXT_MAX]);
