/* A far end of the gateway's SIP, played by SIPp. One SIPp listens on port 5060 and answers all
 * that the gateway sends. Each request of the far end's own is another, from another port. */
#pragma once

#include "tests/calls/support/offers.h"

enum { FAR_TEXT_MAX = 256, FAR_KEPT_MAX = 4096, FAR_CALLERS = 2 };

/* How it answers an INVITE that begins a dialog. A re-INVITE always gets 200. */
struct far_manner {
    int status;          /* 0 for 200. After a 180 it waits for the CANCEL */
    const char *headers; /* whole lines */
    const char *sdp;
    const char *type, *body; /* of a refusal */
    bool second_time;        /* an INVITE that follows its refusal gets 200 */
};

struct far {
    struct rig *rig;
    const char *name;
    char ip[16], next_hop[32];
    const char *contact; /* the header's value, with SIPp's keywords */
    bool tcp;

    struct process listener, callers[FAR_CALLERS];
    size_t seen; /* of its log */
    char *kept[FAR_KEPT_MAX];
    unsigned kept_count;
};

struct far_dialog {
    char call_id[FAR_TEXT_MAX], from[FAR_TEXT_MAX], to[FAR_TEXT_MAX], target[FAR_TEXT_MAX];
    char route[FAR_TEXT_MAX];
    unsigned sequence;
    unsigned caller; /* that sends its request under way */
    bool inviting;
};

struct far_request {
    const char *method;
    const char *headers;
    const char *type, *body;
    bool cancel; /* once the gateway has sent 180 */
    bool no_ack;
};

/* Again, it replaces the listener, which forgets its calls. */
void far_listen(struct far *far, const struct far_manner *manner);
void far_vanish(struct far *far);
void far_free(struct far *far);

/* Whether anything listens on port 5060 of that address. */
bool far_port_is_open(const char *ip, bool tcp);

/* Text that lasts until far_free. */
const char *far_keep(struct far *far, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

struct far_dialog far_dialog(const char *from, const char *to, const char *target);
/* The far end's side of a dialog whose INVITE it has answered. */
struct far_dialog far_dialog_answered(const char *invite);

/* Returns the final response. An INVITE's is acknowledged, and a 200 confirms the dialog. */
const char *far_send(struct far *far, struct far_dialog *dialog, const struct far_request *request);
#define far_ask(far, dialog, ...) far_send(far, dialog, &(struct far_request){__VA_ARGS__})
/* The same in two steps, between which the far end may send another. */
void far_begin(struct far *far, struct far_dialog *dialog, const struct far_request *request);
const char *far_finish(struct far *far, struct far_dialog *dialog);
void far_hang_up(struct far *far, struct far_dialog *dialog);

/* The next new message to the listener that begins so. Those before it are passed over. */
const char *far_await(struct far *far, const char *start);
/* How many such it has had in all, repeats included. */
unsigned far_count(struct far *far, const char *start);

/* The value of a message's first such header, or "". It lasts for the next several calls. */
const char *header_of(const char *message, const char *name);

#define assert_status(response, status) assert_contains(response, "SIP/2.0 " #status " ")
