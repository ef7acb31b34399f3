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

struct raw_peer raw_peer_open(struct site *site, struct far *far)
{
    return (struct raw_peer){site, far, open_socket(far->ip, 5060), open_socket(far->ip, 0)};
}

void raw_peer_close(struct raw_peer *raw)
{
    close(raw->listener);
    close(raw->sender);
}

void raw_peer_send(struct raw_peer *raw, const char *text)
{
    const struct sockaddr_in gateway = address_of(site_host(raw->site, HOST_GATEWAY), 5060);
    assert_int_equal(sendto(raw->sender, text, strlen(text), 0, (const struct sockaddr *)&gateway,
                            sizeof(gateway)),
                     strlen(text));
}

void raw_peer_respond(struct raw_peer *raw, const char *request, int status, const char *sdp)
{
    const char *to = header_of(request, "To");
    raw_peer_send(raw,
                  far_keep(raw->far,
                           "SIP/2.0 %d Far\r\nVia: %s\r\nFrom: %s\r\nTo: %s%s\r\nCall-ID: %s\r\n"
                           "CSeq: %s\r\nContact: %s\r\n%sContent-Length: %zu\r\n\r\n%s",
                           status, header_of(request, "Via"), header_of(request, "From"), to,
                           strstr(to, "tag=") ? "" : ";tag=far", header_of(request, "Call-ID"),
                           header_of(request, "CSeq"), raw->far->contact,
                           sdp ? "Content-Type: application/sdp\r\n" : "", sdp ? strlen(sdp) : 0,
                           sdp ? sdp : ""));
}

static bool begins(const char *text, const char *start)
{
    return !strncmp(text, start, strlen(start));
}

const char *raw_peer_await(struct raw_peer *raw, const char *start, const char *part)
{
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + PATIENCE;
    while (clock_read(CLOCK_MONOTONIC) < deadline) {
        char text[8192];
        const ssize_t size = recv(raw->listener, text, sizeof(text) - 1, 0);
        text[MAX(size, 0)] = '\0';
        if (size < 0)
            scenario_play(&raw->site->rig->scenario, 5 * MILLISECOND);
        else if (begins(text, start) && strstr(text, part))
            return far_keep(raw->far, "%s", text);
        else if (begins(text, "REGISTER ") || begins(text, "OPTIONS "))
            raw_peer_respond(raw, text, 200, NULL);
    }
    fail_msg("%s waited in vain for %s with %s", raw->far->name, start, part);
    return "";
}
