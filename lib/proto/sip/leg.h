/* The two ways in which a dialog begins (RFC 3261 12.1), for a call or for a subscription.
 * sofia-sip calls a dialog a leg. Each gives NULL on failure, or else a leg that has our tag. */
#pragma once

#include "lib/proto/sip/message.h"

/* For a request of ours. `from` and `to` are URIs. */
nta_leg_t *sip_leg_open(nta_agent_t *agent, const char *call_id, const char *from, const char *to,
                        nta_request_f *callback, void *context);
/* For a peer's request. The replies to it will have the leg's tag. */
nta_leg_t *sip_leg_accept(nta_agent_t *agent, nta_incoming_t *transaction, const sip_t *request,
                          nta_request_f *callback, void *context);
