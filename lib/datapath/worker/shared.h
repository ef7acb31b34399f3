/* What passes between a worker and the control thread, by value. */
#pragma once

#include "lib/datapath/call/call.h"
#include "lib/datapath/net/frame.h"

#define PLANE_LONGEST_WAIT (50 * MILLISECOND) /* of the control thread, for a worker */

/* In each worker's ring. One change of many calls takes one. */
enum { PLANE_COMMAND_SLOTS = 256 };

/* Whether a call's packets can leave; the worst of its flows. */
enum reach { REACH_OK, REACH_UNRESOLVED, REACH_NO_ROUTE, REACH_LINK_DOWN, REACH_STANDBY };

struct plane_call_status {
    struct call_status call;
    unsigned worker;
    enum reach reach;
    struct endpoint unreached; /* the peer, unless REACH_OK */
    bool unanswered;           /* the worker does not respond, so `call` and `reach` say nothing */
    /* As last given. The call's own configuration has them too, but there its worker writes them.
     */
    struct endpoint remotes[SIDE_COUNT];
};

struct tapped_frame {
    nanos wall_time;
    uint32_t capture; /* counts the captures */
    bool sent;
    uint16_t size;
    uint8_t octets[FRAME_MAX]; /* Ethernet, as on the wire */
};

/* An Ethernet frame, which is decrypted in place. */
struct ethernet_frame {
    uint8_t *octets;
    size_t size;
};
