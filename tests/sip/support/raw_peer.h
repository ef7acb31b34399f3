/* A far end that sends datagrams exactly as they are written, where SIPp would mend them. Like real
 * RFSSs, it sends from an ephemeral port and listens on 5060. */
#pragma once

#include "tests/sip/support/site.h"

struct wire {
    struct site *site;
    struct far *far; /* whose address it has, and which keeps its text */
    int listener, sender;
};

struct wire wire_open(struct site *site, struct far *far);
void wire_close(struct wire *wire);

void wire_send(struct wire *wire, const char *text);

/* The next message that begins with `start` and holds `part`. Any OPTIONS or REGISTER before it is
 * answered, and the rest are passed over. */
const char *wire_await(struct wire *wire, const char *start, const char *part);

/* A response, with the SDP if that is not NULL. */
void wire_respond(struct wire *wire, const char *request, int status, const char *sdp);
