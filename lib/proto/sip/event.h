/* The headers of SUBSCRIBE and NOTIFY (RFC 6665), whatever their event package. */
#pragma once

#include "lib/proto/sip/message.h"

struct sip_event_state {
    bool terminated;
    unsigned expires, retry_after; /* seconds; 0 if it says nothing */
};

/* Whether its Event header names that package. */
bool sip_event_is(const sip_t *request, const char *package);
/* The seconds that a SUBSCRIBE asks for, or that its 200 grants. It is `longest` if the message
 * says more, or nothing. */
unsigned sip_event_expires(const sip_t *message, unsigned longest);
/* A NOTIFY's Subscription-State. */
struct sip_event_state sip_event_read_state(const sip_t *notify);
