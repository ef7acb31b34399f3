#include "base/bytes.h"
#include "lib/datapath/net/checksum.h"
#include "lib/datapath/net/frame.h"

enum { USUAL_HOP_LIMIT = 64, IPV4_DONT_FRAGMENT = 0x4000 };

uint8_t *frame_put_ethernet(uint8_t *out, const struct frame_path *path, uint16_t type)
{
    out = mempcpy(out, &path->destination_mac, MAC_SIZE);
    out = mempcpy(out, &path->source_mac, MAC_SIZE);
    if (path->vlan) {
        const unsigned priority = path->dscp >> 3; /* the class selector, as switches map it */
        bytes_put_be16(out, ETHER_VLAN);
        bytes_put_be16(out + 2, (uint16_t)(priority << 13 | path->vlan));
        out += VLAN_TAG_SIZE;
    }
    bytes_put_be16(out, type);
    return out + 2;
}

uint8_t *frame_put_ip(uint8_t *out, const struct frame_path *path, uint8_t protocol,
                      size_t payload_size)
{
    const bool v4 = ip_is_v4(&path->source.ip);
    const uint8_t hop_limit = path->hop_limit ? path->hop_limit : USUAL_HOP_LIMIT;
    uint8_t *ip = frame_put_ethernet(out, path, v4 ? ETHER_IPV4 : ETHER_IPV6);
    if (!v4) {
        bytes_put_be32(ip, 6U << 28 | (uint32_t)path->dscp << 22);
        bytes_put_be16(ip + 4, (uint16_t)payload_size);
        ip[6] = protocol;
        ip[7] = hop_limit;
        memcpy(ip + 8, &path->source.ip, sizeof(struct ip_address));
        memcpy(ip + 24, &path->destination.ip, sizeof(struct ip_address));
        return ip + IPV6_SIZE;
    }
    ip[0] = 0x45;
    ip[1] = (uint8_t)(path->dscp << 2);
    bytes_put_be16(ip + 2, (uint16_t)(IPV4_SIZE + payload_size));
    bytes_put_be32(ip + 4,
                   IPV4_DONT_FRAGMENT); /* which lets the identification be 0 (RFC 6864 4.1) */
    bytes_put_be32(ip + 8, (uint32_t)hop_limit << 24 | (uint32_t)protocol << 16);
    memcpy(ip + 12, path->source.ip.octets + 12, 4);
    memcpy(ip + 16, path->destination.ip.octets + 12, 4);
    checksum_put(ip + 10, checksum_add(0, ip, IPV4_SIZE));
    return ip + IPV4_SIZE;
}

/* They are kept at the end of `octets`, as those of an empty datagram. */
void frame_prepare_udp_headers(struct udp_headers *headers, const struct frame_path *path)
{
    *headers = (struct udp_headers){.v4 = ip_is_v4(&path->source.ip)};
    headers->size = ETHERNET_SIZE + (path->vlan ? VLAN_TAG_SIZE : 0) +
                    (headers->v4 ? IPV4_SIZE : IPV6_SIZE) + UDP_SIZE;
    uint8_t *start = headers->octets + FRAME_MAX_HEADERS - headers->size;
    uint8_t *udp = frame_put_ip(start, path, PROTOCOL_UDP, UDP_SIZE);
    bytes_put_be16(udp, path->source.port);
    bytes_put_be16(udp + 2, path->destination.port);
    bytes_put_be16(udp + 4, UDP_SIZE);
    const uint64_t pseudo_header =
        checksum_pseudo_header(&path->source.ip, &path->destination.ip, PROTOCOL_UDP, UDP_SIZE);
    headers->udp_sum = checksum_fold(checksum_add(pseudo_header, udp, UDP_SIZE));
    if (headers->v4)
        headers->ip_sum = (uint16_t)~htons(bytes_get_be16(udp - IPV4_SIZE + 10));
}

/* Two overlapping copies of fixed size, in place of a call to memcpy. */
static void copy_headers(uint8_t *payload, const struct udp_headers *headers)
{
    enum { FRONT = 32, BACK = FRAME_MAX_HEADERS - FRONT };
    const uint8_t *end = headers->octets + FRAME_MAX_HEADERS;
    memcpy(payload - headers->size, end - headers->size, FRONT);
    memcpy(payload - BACK, end - BACK, BACK);
}

uint8_t *frame_prepend_udp_headers(const struct udp_headers *headers, uint8_t *payload, size_t size)
{
    const uint64_t growth = htons((uint16_t)size);
    uint8_t *udp = payload - UDP_SIZE;
    copy_headers(payload, headers);
    if (headers->v4) {
        bytes_put_be16(udp - IPV4_SIZE + 2, (uint16_t)(IPV4_SIZE + UDP_SIZE + size));
        checksum_put(udp - IPV4_SIZE + 10, headers->ip_sum + growth);
    } else {
        bytes_put_be16(udp - IPV6_SIZE + 4, (uint16_t)(UDP_SIZE + size));
    }
    bytes_put_be16(udp + 4, (uint16_t)(UDP_SIZE + size));
    /* The length is in the pseudo-header too. A checksum of zero is sent as all ones (RFC 768). */
    const uint64_t sum = checksum_add(headers->udp_sum + 2 * growth, payload, size);
    checksum_put(udp + 6, checksum_holds(sum) ? 0 : sum);
    return payload - headers->size;
}

size_t frame_build_udp(uint8_t *out, const struct frame_path *path, const void *payload,
                       size_t size)
{
    struct udp_headers headers;
    frame_prepare_udp_headers(&headers, path);
    memcpy(out + headers.size, payload, size);
    frame_prepend_udp_headers(&headers, out + headers.size, size);
    return headers.size + size;
}
