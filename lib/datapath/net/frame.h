/* Ethernet frames with an optional VLAN tag, IPv4 or IPv6, and UDP. No DPDK, and no state. */
#pragma once

#include <stddef.h>

#include "base/endpoint.h"
#include "lib/datapath/counter/counter.h"
#include "lib/datapath/net/mac.h"

enum {
    ETHERNET_SIZE = 14,
    VLAN_TAG_SIZE = 4,
    IPV4_SIZE = 20,
    IPV6_SIZE = 40,
    UDP_SIZE = 8,
    ARP_SIZE = 28,
    FRAME_MAX_HEADERS = ETHERNET_SIZE + VLAN_TAG_SIZE + IPV6_SIZE + UDP_SIZE,
    FRAME_MAX = ETHERNET_SIZE + VLAN_TAG_SIZE + 1500,
};

enum { ETHER_IPV4 = 0x0800, ETHER_ARP = 0x0806, ETHER_VLAN = 0x8100, ETHER_IPV6 = 0x86dd };
enum { PROTOCOL_ICMP = 1, PROTOCOL_UDP = 17, PROTOCOL_ICMPV6 = 58 };

/* Who sends a frame, and to whom. */
struct frame_path {
    struct mac destination_mac, source_mac;
    uint16_t vlan; /* 0 for untagged */
    uint8_t dscp;
    uint8_t hop_limit;                   /* 0 sends the usual 64 */
    struct endpoint source, destination; /* the ports are UDP's alone */
};

enum frame_kind { FRAME_UDP, FRAME_ARP, FRAME_ICMP /* of either IP version */ };

struct frame {
    enum frame_kind kind;
    struct frame_path path; /* for ARP, only the MACs and the VLAN */
    uint8_t *payload;       /* UDP's; or the whole ARP or ICMP message */
    uint16_t size;
};

enum checksum_trust {
    CHECKSUMS_VERIFY,
    CHECKSUMS_MAY_BE_PARTIAL, /* the sender may have left them to a NIC that the frame never met */
    CHECKSUMS_VERIFIED,       /* by the NIC */
};

/* Returns PACKETS_USED, or why the frame is dropped. */
enum counter frame_parse(uint8_t *data, size_t size, enum checksum_trust trust,
                         struct frame *frame);

/* Each writes a header at `out` and returns its end. The second writes Ethernet's too. */
uint8_t *frame_put_ethernet(uint8_t *out, const struct frame_path *path, uint16_t type);
uint8_t *frame_put_ip(uint8_t *out, const struct frame_path *path, uint8_t protocol,
                      size_t payload_size);

/* The headers of every datagram on one path, but for their lengths and checksums. */
struct udp_headers {
    uint8_t octets[FRAME_MAX_HEADERS];
    uint8_t size;
    bool v4;
    uint16_t ip_sum, udp_sum;
};

void frame_prepare_udp_headers(struct udp_headers *headers, const struct frame_path *path);

/* Writes the headers in front of a payload that is in place, and returns the start of the frame:
 * payload - headers->size. */
uint8_t *frame_prepend_udp_headers(const struct udp_headers *headers, uint8_t *payload,
                                   size_t size);

/* Both steps and a copy, where speed does not matter. Returns the size of the frame. */
size_t frame_build_udp(uint8_t *out, const struct frame_path *path, const void *payload,
                       size_t size);
