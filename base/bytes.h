/* Big-endian fields at any alignment. */
#pragma once

#include <stdint.h>
#include <string.h>

static inline uint16_t bytes_get_be16(const uint8_t *at)
{
    return (uint16_t)(at[0] << 8 | at[1]);
}

static inline uint32_t bytes_get_be24(const uint8_t *at)
{
    return (uint32_t)at[0] << 16 | bytes_get_be16(at + 1);
}

static inline uint32_t bytes_get_be32(const uint8_t *at)
{
    uint32_t value;
    memcpy(&value, at, sizeof(value));
    return __builtin_bswap32(value);
}

static inline uint64_t bytes_get_be64(const uint8_t *at)
{
    uint64_t value;
    memcpy(&value, at, sizeof(value));
    return __builtin_bswap64(value);
}

static inline void bytes_put_be16(uint8_t *at, uint16_t value)
{
    value = __builtin_bswap16(value);
    memcpy(at, &value, sizeof(value));
}

static inline void bytes_put_be24(uint8_t *at, uint32_t value)
{
    at[0] = (uint8_t)(value >> 16);
    bytes_put_be16(at + 1, (uint16_t)value);
}

static inline void bytes_put_be32(uint8_t *at, uint32_t value)
{
    value = __builtin_bswap32(value);
    memcpy(at, &value, sizeof(value));
}

static inline void bytes_put_be64(uint8_t *at, uint64_t value)
{
    value = __builtin_bswap64(value);
    memcpy(at, &value, sizeof(value));
}
