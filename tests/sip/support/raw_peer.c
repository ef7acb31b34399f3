#include "tests/sip/support/raw_peer.h"

#include <arpa/inet.h>
#include <unistd.h>

#define PATIENCE (30 * SECOND)

static struct sockaddr_in address_of(const char *ip, uint16_t port)
{
    return (struct sockaddr_in){AF_INET, htons(port), .sin_addr = {inet_addr(ip)}};
}

static int open_socket(const char *ip, uint16_t port)
{
    const int descriptor = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    const struct sockaddr_in address = address_of(ip, port);
    assert_int_equal(bind(descriptor, (const struct sockaddr *)&address, sizeof(address)), 0);
    return descriptor;
}

struct wire wire_open(struct site *site, struct far *far)
{
    return (struct wire){site, far, open_socket(far->ip, 5060), open_socket(far->ip, 0)};
}

void wire_close(struct wire *wire)
{
    close(wire->listener);
    close(wire->sender);
}

void wire_send(struct wire *wire, const char *text)
{
    const struct sockaddr_in gateway = address_of(site_host(wire->site, HOST_GATEWAY), 5060);
    assert_int_equal(sendto(wire->sender, text, strlen(text), 0, (const struct sockaddr *)&gateway,
                            sizeof(gateway)),
                     strlen(text));
}

void wire_respond(struct wire *wire, const char *request, int status, const char *sdp)
{
    const char *to = header_of(request, "To");
    wire_send(wire, far_keep(wire->far,
                             "SIP/2.0 %d Far\r\nVia: %s\r\nFrom: %s\r\nTo: %s%s\r\nCall-ID: %s\r\n"
                             "CSeq: %s\r\nContact: %s\r\n%sContent-Length: %zu\r\n\r\n%s",
                             status, header_of(request, "Via"), header_of(request, "From"), to,
                             strstr(to, "tag=") ? "" : ";tag=far", header_of(request, "Call-ID"),
                             header_of(request, "CSeq"), wire->far->contact,
                             sdp ? "Content-Type: application/sdp\r\n" : "", sdp ? strlen(sdp) : 0,
                             sdp ? sdp : ""));
}

static bool begins(const char *text, const char *start)
{
    return !strncmp(text, start, strlen(start));
}

const char *wire_await(struct wire *wire, const char *start, const char *part)
{
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE;
    while (clock_read(CLOCK_MONOTONIC) < deadline) {
        char text[8192];
        const ssize_t size = recv(wire->listener, text, sizeof(text) - 1, 0);
        text[MAX(size, 0)] = '\0';
        if (size < 0)
            scene_play(&wire->site->rig->scene, 5 * MILLISECOND);
        else if (begins(text, start) && strstr(text, part))
            return far_keep(wire->far, "%s", text);
        else if (begins(text, "REGISTER ") || begins(text, "OPTIONS "))
            wire_respond(wire, text, 200, NULL);
    }
    fail_msg("%s waited in vain for %s with %s", wire->far->name, start, part);
    return "";
}
