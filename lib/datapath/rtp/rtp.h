/* The RTP header (RFC 3550 5.1). */
#pragma once

#include <stdbool.h>
#include <stddef.h>

#include "base/bytes.h"
#include "lib/datapath/counter/counter.h"

enum {
    RTP_HEADER_SIZE = 12, /* without CSRCs and extension */
    RTP_VERSION = 2,
    RTP_PADDING_BIT = 0x20,
    RTP_EXTENSION_BIT = 0x10,
    RTP_CSRC_COUNT_MASK = 0x0f,
    RTP_MARKER_BIT = 0x80,
    RTCP_FIRST_TYPE = 192, /* RFC 5761 4 */
    RTCP_LAST_TYPE = 223,
};

struct rtp_header {
    uint32_t ssrc;
    uint32_t timestamp;
    uint16_t sequence;
    uint8_t payload_type;
    bool marker;
};

struct rtp_packet {
    struct rtp_header header;
    const uint8_t *start;
    uint8_t *payload; /* after the CSRCs and the extension */
    size_t payload_size;
    bool padded;
};

/* By a packet's second octet, which in RTP is the marker and the payload type. */
static inline bool rtp_octet_means_rtcp(unsigned octet)
{
    return octet >= RTCP_FIRST_TYPE && octet <= RTCP_LAST_TYPE;
}

/* Leaves padding on the payload, since SRTP encrypts it. Returns PACKETS_USED, DROP_RTCP or
 * DROP_RTP_MALFORMED. */
static inline enum counter rtp_parse_header(uint8_t *octets, size_t size, struct rtp_packet *packet)
{
    if (size < 2 || octets[0] >> 6 != RTP_VERSION)
        return DROP_RTP_MALFORMED;
    if (rtp_octet_means_rtcp(octets[1]))
        return DROP_RTCP;
    size_t header_size = RTP_HEADER_SIZE + 4 * (size_t)(octets[0] & RTP_CSRC_COUNT_MASK);
    if (octets[0] & RTP_EXTENSION_BIT) {
        if (size < header_size + 4)
            return DROP_RTP_MALFORMED;
        header_size += 4 + 4 * (size_t)bytes_get_be16(octets + header_size + 2);
    }
    if (size < header_size)
        return DROP_RTP_MALFORMED;
    *packet = (struct rtp_packet){
        .header = {.ssrc = bytes_get_be32(octets + 8),
                   .timestamp = bytes_get_be32(octets + 4),
                   .sequence = bytes_get_be16(octets + 2),
                   .payload_type = octets[1] & ~RTP_MARKER_BIT,
                   .marker = octets[1] & RTP_MARKER_BIT},
        .start = octets,
        .payload = octets + header_size,
        .payload_size = size - header_size,
        .padded = octets[0] & RTP_PADDING_BIT,
    };
    return PACKETS_USED;
}

/* False if the padding does not fit the payload. */
static inline bool rtp_strip_padding(struct rtp_packet *packet)
{
    if (!packet->padded)
        return true;
    const size_t padding = packet->payload_size ? packet->payload[packet->payload_size - 1] : 0;
    if (!padding || padding > packet->payload_size)
        return false;
    packet->payload_size -= padding;
    packet->padded = false;
    return true;
}

/* Both steps, for RTP in clear. The caller checks the payload type. */
static inline enum counter rtp_parse(uint8_t *octets, size_t size, struct rtp_packet *packet)
{
    const enum counter fate = rtp_parse_header(octets, size, packet);
    if (fate != PACKETS_USED)
        return fate;
    return rtp_strip_padding(packet) ? PACKETS_USED : DROP_RTP_MALFORMED;
}

/* The same, for a flow with one payload type. */
static inline enum counter rtp_parse_as(uint8_t *octets, size_t size, uint8_t payload_type,
                                        struct rtp_packet *packet)
{
    const enum counter fate = rtp_parse(octets, size, packet);
    return fate == PACKETS_USED && packet->header.payload_type != payload_type
               ? DROP_RTP_PAYLOAD_TYPE
               : fate;
}

/* Writes RTP_HEADER_SIZE octets, and returns where the payload goes. */
static inline uint8_t *rtp_write_header(uint8_t *out, const struct rtp_header *header)
{
    out[0] = RTP_VERSION << 6;
    out[1] = header->payload_type | (header->marker ? RTP_MARKER_BIT : 0);
    bytes_put_be16(out + 2, header->sequence);
    bytes_put_be32(out + 4, header->timestamp);
    bytes_put_be32(out + 8, header->ssrc);
    return out + RTP_HEADER_SIZE;
}

/* How far sequence number `a` is ahead of `b`; negative if behind. */
static inline int rtp_sequence_ahead(uint16_t a, uint16_t b)
{
    return (int16_t)(a - b);
}
