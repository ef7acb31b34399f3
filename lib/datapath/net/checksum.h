/* The Internet checksum (RFC 1071). Sums are kept in memory order, so no step swaps octets. */
#pragma once

#include <netinet/in.h>

#include "base/endpoint.h"

static inline uint16_t checksum_fold(uint64_t sum)
{
    const uint32_t half = (uint32_t)((sum + (sum << 32 | sum >> 32)) >> 32);
    return (uint16_t)((half + (half << 16 | half >> 16)) >> 16);
}

static inline uint64_t checksum_add_word(uint64_t sum, uint64_t word)
{
    sum += word;
    return sum + (sum < word);
}

static inline uint64_t checksum_load(const uint8_t *at)
{
    uint64_t word;
    memcpy(&word, at, sizeof(word));
    return word;
}

/* Only the last piece of a sum may have an odd size. */
static inline uint64_t checksum_add(uint64_t sum, const uint8_t *data, size_t size)
{
    const size_t tail = size % 8;
    for (size_t at = 0; at < size - tail; at += 8)
        sum = checksum_add_word(sum, checksum_load(data + at));
    if (tail && size > 8)
        return checksum_add_word(sum, checksum_load(data + size - 8) >> (64 - 8 * tail));
    for (size_t at = 0; at < tail; at++)
        sum = checksum_add_word(sum, (uint64_t)data[at] << 8 * at);
    return sum;
}

/* The prefix of a mapped IPv4 address sums to zero, so this serves both versions. */
static inline uint64_t checksum_pseudo_header(const struct ip_address *source,
                                              const struct ip_address *destination,
                                              uint8_t protocol, size_t size)
{
    uint64_t sum = (uint64_t)htons(protocol) + htons((uint16_t)size);
    sum = checksum_add(sum, source->octets, sizeof(*source));
    return checksum_add(sum, destination->octets, sizeof(*destination));
}

static inline bool checksum_holds(uint64_t sum)
{
    return checksum_fold(sum) == 0xffff;
}

static inline void checksum_put(uint8_t *field, uint64_t sum)
{
    const uint16_t checksum = (uint16_t)~checksum_fold(sum);
    memcpy(field, &checksum, sizeof(checksum));
}
