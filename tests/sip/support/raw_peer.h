/* A far end that sends datagrams exactly as they are written, where SIPp would mend them. Like real
 * RFSSs, it sends from an ephemeral port and listens on 5060. */
#pragma once

#include "tests/sip/support/site.h"

struct raw_peer {
    struct site *site;
    struct far *far; /* whose address it has, and which keeps its text */
    int listener, sender;
};

struct raw_peer raw_peer_open(struct site *site, struct far *far);
void raw_peer_close(struct raw_peer *raw);

void raw_peer_send(struct raw_peer *raw, const char *text);

/* The next message that begins with `start` and holds `part`. Any OPTIONS or REGISTER before it is
 * answered, and the rest are passed over. */
const char *raw_peer_await(struct raw_peer *raw, const char *start, const char *part);

/* A response, with the SDP if that is not NULL. */
void raw_peer_respond(struct raw_peer *raw, const char *request, int status, const char *sdp);
