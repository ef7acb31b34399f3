/* The headers and times of RFC 4028. RFSSs have no session timer. */
#pragma once

#include "lib/control/sip/sip.h"

enum { SESSION_TIMER_TEXT_MAX = 128 };

struct session_timer {
    unsigned long seconds; /* 0 until one is agreed */
    unsigned long least;   /* that a 422 has asked for */
    bool ours;             /* to refresh */
};

/* Each writes header lines. */
void session_timer_ask(const struct session_timer *timer, const struct sip_peer *peer,
                       char out[SESSION_TIMER_TEXT_MAX]);
bool session_timer_is_too_short(const struct sip_incoming *request,
                                char out[SESSION_TIMER_TEXT_MAX]);
void session_timer_grant(struct session_timer *timer, const struct sip_incoming *request,
                         char out[SESSION_TIMER_TEXT_MAX]);

void session_timer_take_response(struct session_timer *timer, const struct sip_peer *peer,
                                 int status, const sip_t *response);

/* Until we refresh, or else until we give up on the peer's refresh. */
nanos session_timer_delay(const struct session_timer *timer);
