/* Who a key message is from and for, in the XML parts of its SIP MESSAGE. */
#pragma once

#include "lib/signal/relay/carrier.h"
#include "lib/signal/sip/body.h"

/* The two services name the same elements, each with its own prefix. */
enum mc_service { SERVICE_MCPTT, SERVICE_MCDATA, MC_SERVICE_COUNT };

struct parties {
    char sender[CALL_URI_MAX], target[CALL_URI_MAX]; /* empty if the message names none */
};

/* From mcptt-info or mcdata-info, and from a resource list if that names no target. */
bool parties_read(const struct sip_body *body, struct parties *parties, struct error *error);

/* Adds the service's info part, and returns its text, for secret_release. `request_type` may be
 * NULL. */
char *parties_write(enum mc_service service, const char *request_type,
                    const struct parties *parties, struct sip_body *body);
