#include "base/endpoint.h"

#include <arpa/inet.h>
#include <stdio.h>

#include "base/text.h"

bool endpoint_from_text(const char *text, struct endpoint *endpoint)
{
    const char *colon = strrchr(text, ':');
    uint64_t port;
    if (!colon || colon == text || !text_to_number(colon + 1, UINT16_MAX, &port) || port == 0)
        return false;
    const bool bracketed = text[0] == '[' && colon[-1] == ']';
    const int length = (int)(colon - text) - (bracketed ? 2 : 0);
    char address[ENDPOINT_TEXT_MAX];
    if (length >= (int)sizeof(address))
        return false;
    snprintf(address, sizeof(address), "%.*s", length, text + bracketed);
    struct endpoint parsed = {.port = (uint16_t)port};
    if (!ip_from_text(address, &parsed.ip) || ip_is_v4(&parsed.ip) == bracketed)
        return false;
    *endpoint = parsed;
    return true;
}

const char *endpoint_to_text(const struct endpoint *endpoint, char out[ENDPOINT_TEXT_MAX])
{
    char address[ENDPOINT_TEXT_MAX];
    const bool v4 = ip_is_v4(&endpoint->ip);
    snprintf(out, ENDPOINT_TEXT_MAX, "%s%.45s%s:%u", v4 ? "" : "[",
             ip_to_text(&endpoint->ip, address), v4 ? "" : "]", endpoint->port);
    return out;
}

struct endpoint endpoint_from_sockaddr(const struct sockaddr *address)
{
    struct endpoint endpoint = {0};
    if (address->sa_family == AF_INET) {
        const struct sockaddr_in *v4 = (const struct sockaddr_in *)address;
        endpoint.ip = ip_from_v4((const uint8_t *)&v4->sin_addr);
        endpoint.port = ntohs(v4->sin_port);
    } else if (address->sa_family == AF_INET6) {
        const struct sockaddr_in6 *v6 = (const struct sockaddr_in6 *)address;
        memcpy(endpoint.ip.octets, &v6->sin6_addr, sizeof(endpoint.ip.octets));
        endpoint.port = ntohs(v6->sin6_port);
    }
    return endpoint;
}
