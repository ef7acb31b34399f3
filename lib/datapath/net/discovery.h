/* The messages by which hosts find each other: ARP (RFC 826), neighbour discovery (RFC 4861) and
 * ping. No state. Each function that writes a frame needs room for FRAME_MAX octets. */
#pragma once

#include "lib/datapath/net/port.h"

/* `port->mac` must be set in all of these. Those that write return the frame's size. */

/* Asks who has `target`. The port has an address of that version. */
size_t discovery_solicit(uint8_t *out, const struct port_config *port,
                         const struct ip_address *target);

/* A gratuitous ARP request (RFC 5227 2.3) or an unsolicited advertisement (RFC 4861 7.2.6). */
size_t discovery_announce(uint8_t *out, const struct port_config *port,
                          const struct ip_address *ip);

/* An MLDv2 report (RFC 3810), so that a snooping switch passes on solicitations for `ip`. */
size_t discovery_listen(uint8_t *out, const struct port_config *port, const struct ip_address *ip);

struct discovery {
    size_t reply_size; /* 0 for none */
    bool ping;
    bool conflict;        /* the sender claims an address of the port's */
    struct ip_address ip; /* is at `mac`, if that is set */
    struct mac mac;
};

/* Reads an ARP or ICMP frame, and writes any reply. Returns PACKETS_USED, or why it is dropped; one
 * that is meant for another host may still tell where its sender is. */
enum counter discovery_receive(const struct port_config *port, const struct frame *frame,
                               uint8_t *reply, struct discovery *found);
