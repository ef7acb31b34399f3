/* A port: the addresses that the gateway has on one VLAN of one device. Plain data. Several ports
 * may share a device. */
#pragma once

#include "lib/datapath/net/device.h"
#include "lib/datapath/net/frame.h"

enum { PORT_NAME_MAX = 64, PORT_MAX_ADDRESSES = 8, PORT_MAX_GATEWAYS = 2, VLAN_MAX = 4094 };

struct port_address {
    struct ip_address ip;
    uint8_t prefix; /* as written: at most 32 for IPv4 */
};

struct port_config {
    char name[PORT_NAME_MAX];
    char device[DEVICE_TEXT_MAX];
    struct port_address addresses[PORT_MAX_ADDRESSES];
    unsigned address_count;
    struct ip_address gateways[PORT_MAX_GATEWAYS]; /* at most one of each IP version */
    unsigned gateway_count;
    uint16_t vlan;  /* 0 for untagged */
    struct mac mac; /* all zeros for the device's own */
};

/* Each adds or sets one value from its text: "198.18.0.1/24" or "2001:db8::1/64"; "198.18.0.254";
 * "02:00:00:00:00:01". */
bool port_add_address(struct port_config *port, const char *text, struct error *error);
bool port_add_gateway(struct port_config *port, const char *text, struct error *error);
bool port_set_mac(struct port_config *port, const char *text, struct error *error);

/* Opens nothing. The error does not name the port. */
bool port_check(const struct port_config *port, struct error *error);

/* Neither multicast, broadcast nor unspecified. */
bool net_is_host_address(const struct ip_address *ip);

bool port_has_address(const struct port_config *port, const struct ip_address *ip);
bool port_is_on_link(const struct port_config *port, const struct ip_address *ip);

/* The port's address from which to speak to a neighbour; NULL if it has none of that version. */
const struct ip_address *port_source_for(const struct port_config *port,
                                         const struct ip_address *neighbour);

/* The destination itself if it is on the link, or else the gateway. NULL if there is none, or the
 * destination is not one host. */
const struct ip_address *port_next_hop(const struct port_config *port,
                                       const struct ip_address *destination);
