/* Ethernet addresses. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

enum { MAC_SIZE = 6, MAC_TEXT_MAX = 18 };

struct mac {
    uint8_t octets[MAC_SIZE];
};

static inline bool mac_equal(const struct mac *a, const struct mac *b)
{
    return !memcmp(a, b, sizeof(*a));
}

static inline bool mac_is_group(const struct mac *mac)
{
    return mac->octets[0] & 1;
}

static inline bool mac_is_set(const struct mac *mac)
{
    return !mac_equal(mac, &(struct mac){0});
}

const char *mac_to_text(const struct mac *mac, char out[MAC_TEXT_MAX]);
