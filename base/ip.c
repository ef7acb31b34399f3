#include "base/ip.h"

#include <arpa/inet.h>

bool ip_from_text(const char *text, struct ip_address *ip)
{
    uint8_t v4[4];
    if (inet_pton(AF_INET, text, v4) != 1)
        return inet_pton(AF_INET6, text, ip->octets) == 1;
    *ip = ip_from_v4(v4);
    return true;
}

const char *ip_to_text(const struct ip_address *ip, char out[ENDPOINT_TEXT_MAX])
{
    if (ip_is_v4(ip))
        return inet_ntop(AF_INET, ip->octets + 12, out, ENDPOINT_TEXT_MAX);
    return inet_ntop(AF_INET6, ip->octets, out, ENDPOINT_TEXT_MAX);
}
