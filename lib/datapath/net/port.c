#include "lib/datapath/net/port.h"

#include <netinet/ether.h>
#include <stdio.h>

#include "base/text.h"

enum { V4_MAPPED_PREFIX = 96 };

static bool is_link_local_v6(const struct ip_address *ip)
{
    return ip->octets[0] == 0xfe && (ip->octets[1] & 0xc0) == 0x80;
}

bool net_is_host_address(const struct ip_address *ip)
{
    if (ip_is_v4(ip))
        return ip->octets[12] != 0 && ip->octets[12] < 224;
    return ip->octets[0] != 0xff && !ip_equal(ip, &(struct ip_address){0});
}

static bool in_subnet(const struct port_address *subnet, const struct ip_address *ip)
{
    if (ip_is_v4(ip) != ip_is_v4(&subnet->ip))
        return false;
    const unsigned bits = subnet->prefix + (ip_is_v4(ip) ? V4_MAPPED_PREFIX : 0);
    const unsigned whole = bits / 8, rest = bits % 8;
    return !memcmp(ip->octets, subnet->ip.octets, whole) &&
           (!rest || !((ip->octets[whole] ^ subnet->ip.octets[whole]) >> (8 - rest)));
}

bool port_add_address(struct port_config *port, const char *text, struct error *error)
{
    const char *slash = strchr(text, '/');
    char ip_text[ENDPOINT_TEXT_MAX];
    snprintf(ip_text, sizeof(ip_text), "%.*s", slash ? (int)(slash - text) : 0, text);
    struct ip_address ip;
    uint64_t prefix;
    if (!slash || !ip_from_text(ip_text, &ip) ||
        !text_to_number(slash + 1, ip_is_v4(&ip) ? 32 : 128, &prefix))
        return failure(error,
                       "\"%s\" is not an address with a prefix length, such as 198.18.0.1/24 or "
                       "2001:db8::1/64",
                       text);
    if (!net_is_host_address(&ip))
        return failure(error, "%s is not a host's address", ip_text);
    if (port_has_address(port, &ip))
        return failure(error, "address %s is given twice", ip_text);
    if (port->address_count == PORT_MAX_ADDRESSES)
        return failure(error, "a port has at most %d addresses", PORT_MAX_ADDRESSES);
    port->addresses[port->address_count++] = (struct port_address){ip, (uint8_t)prefix};
    return true;
}

static const struct ip_address *gateway_for(const struct port_config *port,
                                            const struct ip_address *ip)
{
    for (unsigned i = 0; i < port->gateway_count; i++)
        if (ip_is_v4(&port->gateways[i]) == ip_is_v4(ip))
            return &port->gateways[i];
    return NULL;
}

bool port_add_gateway(struct port_config *port, const char *text, struct error *error)
{
    struct ip_address ip;
    if (!ip_from_text(text, &ip) || !net_is_host_address(&ip))
        return failure(error, "\"%s\" is not a gateway's address, such as 198.18.0.254", text);
    if (gateway_for(port, &ip))
        return failure(error, "a port has at most one IPv%d gateway", ip_is_v4(&ip) ? 4 : 6);
    port->gateways[port->gateway_count++] = ip;
    return true;
}

bool port_set_mac(struct port_config *port, const char *text, struct error *error)
{
    struct ether_addr parsed;
    if (strlen(text) >= MAC_TEXT_MAX || !ether_aton_r(text, &parsed))
        return failure(error, "\"%s\" is not a MAC address, such as 02:00:00:00:00:01", text);
    struct mac mac;
    memcpy(&mac, &parsed, sizeof(mac));
    if (mac_is_group(&mac) || !mac_is_set(&mac))
        return failure(error, "%s is not a host's MAC address", text);
    port->mac = mac;
    return true;
}

bool port_check(const struct port_config *port, struct error *error)
{
    struct device device;
    if (!port->device[0])
        return failure(error, "it has no device");
    if (!device_from_text(port->device, &device, error))
        return false;
    if (!port->address_count)
        return failure(error, "it has no address");
    if (port->vlan > VLAN_MAX)
        return failure(error, "VLAN %u is not between 1 and %d", port->vlan, VLAN_MAX);
    for (unsigned i = 0; i < port->gateway_count; i++) {
        const struct ip_address *gateway = &port->gateways[i];
        char text[ENDPOINT_TEXT_MAX];
        if (port_has_address(port, gateway))
            return failure(error, "gateway %s is its own address", ip_to_text(gateway, text));
        if (!port_source_for(port, gateway) || !port_is_on_link(port, gateway))
            return failure(error, "gateway %s is in none of its subnets",
                           ip_to_text(gateway, text));
    }
    return true;
}

bool port_has_address(const struct port_config *port, const struct ip_address *ip)
{
    for (unsigned i = 0; i < port->address_count; i++)
        if (ip_equal(&port->addresses[i].ip, ip))
            return true;
    return false;
}

static const struct ip_address *address_in_subnet_of(const struct port_config *port,
                                                     const struct ip_address *ip)
{
    for (unsigned i = 0; i < port->address_count; i++)
        if (in_subnet(&port->addresses[i], ip))
            return &port->addresses[i].ip;
    return NULL;
}

bool port_is_on_link(const struct port_config *port, const struct ip_address *ip)
{
    return address_in_subnet_of(port, ip) || is_link_local_v6(ip);
}

const struct ip_address *port_source_for(const struct port_config *port,
                                         const struct ip_address *neighbour)
{
    const struct ip_address *source = address_in_subnet_of(port, neighbour);
    for (unsigned i = 0; !source && i < port->address_count; i++)
        if (ip_is_v4(&port->addresses[i].ip) == ip_is_v4(neighbour))
            source = &port->addresses[i].ip;
    return source;
}

const struct ip_address *port_next_hop(const struct port_config *port,
                                       const struct ip_address *destination)
{
    if (!net_is_host_address(destination))
        return NULL;
    return port_is_on_link(port, destination) ? destination : gateway_for(port, destination);
}
