#include "lib/datapath/net/discovery.h"

#include <net/if_arp.h>
#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

#include "base/bytes.h"
#include "lib/datapath/net/checksum.h"

enum { ARP_OPERATION = 6, ARP_SENDER_MAC = 8, ARP_SENDER = 14, ARP_TARGET = 24 };
enum { ND_FLAGS = 4, ND_TARGET = 8, ND_OPTIONS = 24, ND_SIZE = 32, ND_HOP_LIMIT = 255 };
enum { ND_SOLICITED = 0x40, ND_OVERRIDE = 0x20 };
enum { MLD_REPORT = 143, MLD_REPORT_SIZE = 28, MLD_EXCLUDE_NOBODY = 2 };

static const uint8_t arp_for_ethernet_and_ipv4[] = {0, 1, 8, 0, MAC_SIZE, 4};
static const struct mac broadcast = {{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};
static const struct ip_address all_nodes = {{0xff, 2, [15] = 1}};
static const struct ip_address all_mld_routers = {{0xff, 2, [15] = 0x16}};

static struct ip_address solicited_node(const struct ip_address *ip)
{
    struct ip_address group = {{0xff, 2, [11] = 1, [12] = 0xff}};
    memcpy(group.octets + 13, ip->octets + 13, 3);
    return group;
}

/* To `mac`; or with NULL, to the MAC of the IPv6 group `destination` (RFC 2464 7). */
static struct frame_path path_to(const struct port_config *port, const struct ip_address *source,
                                 const struct ip_address *destination, const struct mac *mac)
{
    struct frame_path path = {
        .destination_mac = {{0x33, 0x33}},
        .source_mac = port->mac,
        .vlan = port->vlan,
        .source.ip = *source,
        .destination.ip = *destination,
    };
    if (mac)
        path.destination_mac = *mac;
    else
        memcpy(path.destination_mac.octets + 2, destination->octets + 12, 4);
    return path;
}

static size_t put_arp(uint8_t *out, struct frame_path path, uint16_t operation)
{
    uint8_t *at = frame_put_ethernet(out, &path, ETHER_ARP);
    at = mempcpy(at, arp_for_ethernet_and_ipv4, sizeof(arp_for_ethernet_and_ipv4));
    bytes_put_be16(at, operation);
    at = mempcpy(at + 2, &path.source_mac, MAC_SIZE);
    at = mempcpy(at, path.source.ip.octets + 12, 4);
    at = mempcpy(at, operation == ARPOP_REPLY ? &path.destination_mac : &(struct mac){0}, MAC_SIZE);
    at = mempcpy(at, path.destination.ip.octets + 12, 4);
    return at - out;
}

/* Returns the end of the message. */
static uint8_t *finish_icmp(uint8_t *message, size_t size, const struct frame_path *path)
{
    uint64_t sum = 0;
    if (!ip_is_v4(&path->source.ip))
        sum =
            checksum_pseudo_header(&path->source.ip, &path->destination.ip, PROTOCOL_ICMPV6, size);
    bytes_put_be16(message + 2, 0);
    checksum_put(message + 2, checksum_add(sum, message, size));
    return message + size;
}

static uint8_t mac_option_of(uint8_t type)
{
    return type == ND_NEIGHBOR_SOLICIT ? ND_OPT_SOURCE_LINKADDR : ND_OPT_TARGET_LINKADDR;
}

static size_t put_nd(uint8_t *out, struct frame_path path, uint8_t type, uint8_t flags,
                     const struct ip_address *target)
{
    path.hop_limit = ND_HOP_LIMIT;
    uint8_t *message = frame_put_ip(out, &path, PROTOCOL_ICMPV6, ND_SIZE);
    memset(message, 0, ND_SIZE);
    message[0] = type;
    message[ND_FLAGS] = flags;
    memcpy(message + ND_TARGET, target, sizeof(*target));
    message[ND_OPTIONS] = mac_option_of(type);
    message[ND_OPTIONS + 1] = 1;
    memcpy(message + ND_OPTIONS + 2, &path.source_mac, MAC_SIZE);
    return finish_icmp(message, ND_SIZE, &path) - out;
}

size_t discovery_solicit(uint8_t *out, const struct port_config *port,
                         const struct ip_address *target)
{
    const struct ip_address *source = port_source_for(port, target);
    if (ip_is_v4(target))
        return put_arp(out, path_to(port, source, target, &broadcast), ARPOP_REQUEST);
    const struct ip_address group = solicited_node(target);
    return put_nd(out, path_to(port, source, &group, NULL), ND_NEIGHBOR_SOLICIT, 0, target);
}

size_t discovery_announce(uint8_t *out, const struct port_config *port, const struct ip_address *ip)
{
    if (ip_is_v4(ip))
        return put_arp(out, path_to(port, ip, ip, &broadcast), ARPOP_REQUEST);
    return put_nd(out, path_to(port, ip, &all_nodes, NULL), ND_NEIGHBOR_ADVERT, ND_OVERRIDE, ip);
}

size_t discovery_listen(uint8_t *out, const struct port_config *port, const struct ip_address *ip)
{
    static const uint8_t router_alert[] = {PROTOCOL_ICMPV6, 0, 5, 2, 0, 0, 1, 0};
    const uint8_t *mac = port->mac.octets;
    const struct ip_address link_local = {
        {0xfe, 0x80, [8] = mac[0] ^ 2, mac[1], mac[2], 0xff, 0xfe, mac[3], mac[4], mac[5]}};
    struct frame_path path = path_to(port, &link_local, &all_mld_routers, NULL);
    path.hop_limit = 1;
    uint8_t *at = frame_put_ip(out, &path, IPPROTO_HOPOPTS, sizeof(router_alert) + MLD_REPORT_SIZE);
    uint8_t *message = mempcpy(at, router_alert, sizeof(router_alert));
    const uint8_t one_record[12] = {MLD_REPORT, [7] = 1, MLD_EXCLUDE_NOBODY};
    const struct ip_address group = solicited_node(ip);
    memcpy(mempcpy(message, one_record, sizeof(one_record)), &group, sizeof(group));
    return finish_icmp(message, MLD_REPORT_SIZE, &path) - out;
}

static void note_sender(const struct port_config *port, const struct ip_address *ip,
                        const uint8_t *mac_octets, struct discovery *found)
{
    struct mac mac;
    memcpy(&mac, mac_octets, sizeof(mac));
    if (mac_is_group(&mac))
        return;
    if (port_has_address(port, ip)) {
        found->conflict = !mac_equal(&mac, &port->mac);
        return;
    }
    found->ip = *ip;
    found->mac = mac;
}

static enum counter receive_arp(const struct port_config *port, const struct frame *frame,
                                uint8_t *reply, struct discovery *found)
{
    const uint8_t *arp = frame->payload;
    const uint16_t operation = bytes_get_be16(arp + ARP_OPERATION);
    struct mac sender_mac;
    memcpy(&sender_mac, arp + ARP_SENDER_MAC, MAC_SIZE);
    if (memcmp(arp, arp_for_ethernet_and_ipv4, sizeof(arp_for_ethernet_and_ipv4)) != 0 ||
        (operation != ARPOP_REQUEST && operation != ARPOP_REPLY) || mac_is_group(&sender_mac))
        return DROP_IP_MALFORMED;
    const struct ip_address sender = ip_from_v4(arp + ARP_SENDER);
    const struct ip_address target = ip_from_v4(arp + ARP_TARGET);
    note_sender(port, &sender, sender_mac.octets, found);
    if (!port_has_address(port, &target))
        return DROP_OTHER_HOST;
    /* To answer an announcement would undo the takeover that it announces. */
    if (operation == ARPOP_REQUEST && !ip_equal(&sender, &target))
        found->reply_size =
            put_arp(reply, path_to(port, &target, &sender, &sender_mac), ARPOP_REPLY);
    return PACKETS_USED;
}

/* False if the options are malformed. */
static bool find_mac_option(const struct frame *frame, const uint8_t **mac)
{
    const uint8_t *message = frame->payload;
    for (size_t at = ND_OPTIONS, size; at < frame->size; at += size) {
        size = frame->size - at < 8 ? 0 : message[at + 1] * 8;
        if (!size || size > frame->size - at)
            return false;
        if (message[at] == mac_option_of(message[0]) && size == 8)
            *mac = message + at + 2;
    }
    return true;
}

static enum counter receive_nd(const struct port_config *port, const struct frame *frame,
                               uint8_t *reply, struct discovery *found)
{
    const uint8_t *message = frame->payload, *mac = NULL;
    const struct ip_address *sender = &frame->path.source.ip;
    /* RFC 4861 7.1. The hop limit proves that no router passed it on. */
    if (frame->path.hop_limit != ND_HOP_LIMIT || message[1] || frame->size < ND_OPTIONS ||
        !find_mac_option(frame, &mac))
        return DROP_IP_MALFORMED;
    struct ip_address target;
    memcpy(&target, message + ND_TARGET, sizeof(target));
    if (target.octets[0] == 0xff || ip_is_v4(&target))
        return DROP_IP_MALFORMED;
    if (message[0] == ND_NEIGHBOR_ADVERT) {
        if (mac)
            note_sender(port, &target, mac, found);
        return PACKETS_USED;
    }
    if (!port_has_address(port, &target))
        return DROP_OTHER_HOST;
    if (ip_equal(sender, &(struct ip_address){0})) { /* duplicate address detection */
        found->reply_size = discovery_announce(reply, port, &target);
        return PACKETS_USED;
    }
    if (mac)
        note_sender(port, sender, mac, found);
    found->reply_size = put_nd(reply, path_to(port, &target, sender, &frame->path.source_mac),
                               ND_NEIGHBOR_ADVERT, ND_SOLICITED | ND_OVERRIDE, &target);
    return PACKETS_USED;
}

static enum counter receive_ping(const struct port_config *port, const struct frame *frame,
                                 uint8_t *reply, struct discovery *found)
{
    const struct frame_path *from = &frame->path;
    if (!port_has_address(port, &from->destination.ip))
        return DROP_OTHER_HOST;
    const bool v4 = ip_is_v4(&from->source.ip);
    struct frame_path path =
        path_to(port, &from->destination.ip, &from->source.ip, &from->source_mac);
    path.dscp = from->dscp;
    uint8_t *message =
        frame_put_ip(reply, &path, v4 ? PROTOCOL_ICMP : PROTOCOL_ICMPV6, frame->size);
    memcpy(message, frame->payload, frame->size);
    message[0] = v4 ? ICMP_ECHOREPLY : ICMP6_ECHO_REPLY;
    found->reply_size = finish_icmp(message, frame->size, &path) - reply;
    found->ping = true;
    return PACKETS_USED;
}

enum counter discovery_receive(const struct port_config *port, const struct frame *frame,
                               uint8_t *reply, struct discovery *found)
{
    *found = (struct discovery){0};
    if (mac_is_group(&frame->path.source_mac))
        return DROP_IP_MALFORMED;
    if (frame->kind == FRAME_ARP)
        return receive_arp(port, frame, reply, found);
    const bool v4 = ip_is_v4(&frame->path.source.ip);
    const uint8_t type = frame->payload[0];
    if (type == (v4 ? ICMP_ECHO : ICMP6_ECHO_REQUEST))
        return receive_ping(port, frame, reply, found);
    if (!v4 && (type == ND_NEIGHBOR_SOLICIT || type == ND_NEIGHBOR_ADVERT))
        return receive_nd(port, frame, reply, found);
    return DROP_PROTOCOL;
}
