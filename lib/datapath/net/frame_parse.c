#include "base/bytes.h"
#include "lib/datapath/net/checksum.h"
#include "lib/datapath/net/frame.h"

enum { ICMP_MIN_SIZE = 8, PACKET_MAX = 1500, UDP_MAX_PAYLOAD = PACKET_MAX - IPV6_SIZE - UDP_SIZE };
enum { IPV4_MORE_FRAGMENTS_AND_OFFSET = 0x3fff };

/* What follows the IP header. */
struct segment {
    uint8_t *data;
    size_t size;
    uint8_t protocol;
    bool v4;
    uint64_t address_sum;
};

/* A device may hand over only as much of a long packet as its buffer holds. */
static enum counter cut_short(size_t size)
{
    return size > PACKET_MAX ? DROP_OVERSIZED : DROP_TRUNCATED;
}

static enum counter parse_ipv4(uint8_t *ip, size_t size, enum checksum_trust trust,
                               struct frame_path *path, struct segment *segment)
{
    if (size < IPV4_SIZE)
        return DROP_TRUNCATED;
    const size_t header = (ip[0] & 15) * 4, total = bytes_get_be16(ip + 2);
    if (ip[0] >> 4 != 4 || header < IPV4_SIZE || total < header)
        return DROP_IP_MALFORMED;
    if (total > size)
        return cut_short(size);
    if (trust != CHECKSUMS_VERIFIED && !checksum_holds(checksum_add(0, ip, header)) &&
        (trust == CHECKSUMS_VERIFY || bytes_get_be16(ip + 10)))
        return DROP_CHECKSUM;
    if (bytes_get_be16(ip + 6) & IPV4_MORE_FRAGMENTS_AND_OFFSET)
        return DROP_FRAGMENT;
    if (ip[12] >= 224) /* multicast or broadcast is never a source (RFC 1122 3.2.1.3) */
        return DROP_IP_MALFORMED;
    path->dscp = ip[1] >> 2;
    path->hop_limit = ip[8];
    path->source.ip = ip_from_v4(ip + 12);
    path->destination.ip = ip_from_v4(ip + 16);
    *segment = (struct segment){ip + header, total - header, ip[9], true, checksum_load(ip + 12)};
    return PACKETS_USED;
}

static enum counter parse_ipv6(uint8_t *ip, size_t size, struct frame_path *path,
                               struct segment *segment)
{
    if (size < IPV6_SIZE)
        return DROP_TRUNCATED;
    memcpy(&path->source.ip, ip + 8, sizeof(struct ip_address));
    memcpy(&path->destination.ip, ip + 24, sizeof(struct ip_address));
    if (ip[0] >> 4 != 6 || ip[8] == 0xff || ip_is_v4(&path->source.ip) ||
        ip_is_v4(&path->destination.ip))
        return DROP_IP_MALFORMED;
    const size_t payload = bytes_get_be16(ip + 4);
    if (payload > size - IPV6_SIZE)
        return cut_short(size);
    path->dscp = bytes_get_be16(ip) >> 6 & 63;
    path->hop_limit = ip[7];
    *segment = (struct segment){ip + IPV6_SIZE, payload, ip[6], false, checksum_add(0, ip + 8, 32)};
    while (segment->protocol == IPPROTO_HOPOPTS || segment->protocol == IPPROTO_DSTOPTS) {
        const size_t options = segment->size < 8 ? 8 : (segment->data[1] + 1) * 8;
        if (options > segment->size)
            return DROP_TRUNCATED;
        segment->protocol = segment->data[0];
        segment->data += options;
        segment->size -= options;
    }
    return segment->protocol == IPPROTO_FRAGMENT ? DROP_FRAGMENT : PACKETS_USED;
}

static uint64_t pseudo_header_sum(const struct segment *segment, size_t size)
{
    return checksum_add_word(segment->address_sum,
                             (uint64_t)htons(segment->protocol) + htons((uint16_t)size));
}

static bool udp_checksum_passes(const struct segment *udp, size_t size, enum checksum_trust trust)
{
    uint16_t field;
    memcpy(&field, udp->data + 6, sizeof(field));
    if (!field) /* none, which only IPv4 allows (RFC 8200 8.1) */
        return udp->v4;
    if (trust == CHECKSUMS_VERIFIED)
        return true;
    const uint64_t pseudo_header = pseudo_header_sum(udp, size);
    /* Linux leaves the pseudo-header's sum there, for a NIC to finish. */
    if (trust == CHECKSUMS_MAY_BE_PARTIAL && field == checksum_fold(pseudo_header))
        return true;
    return checksum_holds(checksum_add(pseudo_header, udp->data, size));
}

static enum counter parse_udp(const struct segment *udp, enum checksum_trust trust,
                              struct frame *frame)
{
    if (udp->size < UDP_SIZE)
        return DROP_TRUNCATED;
    const size_t size = bytes_get_be16(udp->data + 4);
    if (size < UDP_SIZE)
        return DROP_IP_MALFORMED;
    if (size > udp->size)
        return DROP_TRUNCATED;
    if (size > UDP_SIZE + UDP_MAX_PAYLOAD)
        return DROP_OVERSIZED;
    if (!udp_checksum_passes(udp, size, trust))
        return DROP_CHECKSUM;
    frame->kind = FRAME_UDP;
    frame->path.source.port = bytes_get_be16(udp->data);
    frame->path.destination.port = bytes_get_be16(udp->data + 2);
    frame->payload = udp->data + UDP_SIZE;
    frame->size = (uint16_t)(size - UDP_SIZE);
    return PACKETS_USED;
}

static enum counter parse_icmp(const struct segment *icmp, struct frame *frame)
{
    if (icmp->size < ICMP_MIN_SIZE)
        return DROP_TRUNCATED;
    if (icmp->size + (icmp->v4 ? IPV4_SIZE : IPV6_SIZE) > PACKET_MAX)
        return DROP_OVERSIZED;
    const uint64_t pseudo_header = icmp->v4 ? 0 : pseudo_header_sum(icmp, icmp->size);
    if (!checksum_holds(checksum_add(pseudo_header, icmp->data, icmp->size)))
        return DROP_CHECKSUM;
    frame->kind = FRAME_ICMP;
    frame->path.source.port = frame->path.destination.port = 0;
    frame->payload = icmp->data;
    frame->size = (uint16_t)icmp->size;
    return PACKETS_USED;
}

enum counter frame_parse(uint8_t *data, size_t size, enum checksum_trust trust, struct frame *frame)
{
    if (size < ETHERNET_SIZE + VLAN_TAG_SIZE)
        return DROP_TRUNCATED;
    struct frame_path *path = &frame->path;
    memcpy(&path->destination_mac, data, MAC_SIZE);
    memcpy(&path->source_mac, data + MAC_SIZE, MAC_SIZE);
    const bool tagged = bytes_get_be16(data + 12) == ETHER_VLAN;
    path->vlan = tagged ? bytes_get_be16(data + 14) & 0xfff : 0;
    const size_t header = ETHERNET_SIZE + (tagged ? VLAN_TAG_SIZE : 0);

    struct segment segment;
    enum counter fate;
    switch (bytes_get_be16(data + header - 2)) {
    case ETHER_IPV4:
        fate = parse_ipv4(data + header, size - header, trust, path, &segment);
        break;
    case ETHER_IPV6:
        fate = parse_ipv6(data + header, size - header, path, &segment);
        break;
    case ETHER_ARP:
        frame->kind = FRAME_ARP;
        frame->payload = data + header;
        frame->size = ARP_SIZE;
        return size - header < ARP_SIZE ? DROP_TRUNCATED : PACKETS_USED;
    default:
        return DROP_PROTOCOL;
    }
    if (fate != PACKETS_USED)
        return fate;
    if (segment.protocol == PROTOCOL_UDP)
        return parse_udp(&segment, trust, frame);
    if (segment.protocol == (segment.v4 ? PROTOCOL_ICMP : PROTOCOL_ICMPV6))
        return parse_icmp(&segment, frame);
    return DROP_PROTOCOL;
}
