#include "tests/unit/datapath/net/support.h"

#include <stdio.h>

#include "lib/datapath/net/checksum.h"

struct ip_address ip_of(const char *text)
{
    struct ip_address ip;
    assert_true(ip_from_text(text, &ip));
    return ip;
}

struct endpoint endpoint_of(const char *text)
{
    struct endpoint endpoint;
    assert_true(endpoint_from_text(text, &endpoint));
    return endpoint;
}

struct mac mac_of(uint8_t last)
{
    return (struct mac){{2, 0, 0, 0, 0, last}};
}

struct frame_path path_of(const char *source, const char *destination)
{
    return (struct frame_path){
        .destination_mac = mac_of(1),
        .source_mac = mac_of(2),
        .source = endpoint_of(source),
        .destination = endpoint_of(destination),
    };
}

struct port_config port_of(const char *device, const char *v4, const char *v6, struct mac mac)
{
    struct port_config port = {.name = "lan", .mac = mac};
    struct error error;
    snprintf(port.device, sizeof(port.device), "%s", device);
    assert_true(port_add_address(&port, v4, &error));
    assert_true(port_add_address(&port, v6, &error));
    return port;
}

size_t build_ping(uint8_t *out, const struct frame_path *path)
{
    const bool v4 = ip_is_v4(&path->source.ip);
    const uint8_t request[16] = {v4 ? 8 : 128, [5] = 7, [7] = 9, 'c', 'r', 'o', 's', 's'};
    uint8_t *message =
        frame_put_ip(out, path, v4 ? PROTOCOL_ICMP : PROTOCOL_ICMPV6, sizeof(request));
    memcpy(message, request, sizeof(request));
    const uint64_t pseudo_header = checksum_pseudo_header(&path->source.ip, &path->destination.ip,
                                                          PROTOCOL_ICMPV6, sizeof(request));
    checksum_put(message + 2, checksum_add(v4 ? 0 : pseudo_header, request, sizeof(request)));
    return message + sizeof(request) - out;
}
