/* The daemon's stored state: [node] state. */
#pragma once

#include "lib/control/daemon/daemon.h"
#include "lib/control/store/state.h"

/* NULL if the configuration names none, which every function of state.h accepts. It is for
 * services that come after state_service in services.def, until their `stop` returns. */
struct state *daemon_stored_state(struct daemon *daemon);

/* For a handler to return once its change is in effect and its writes are queued. It takes
 * `result`, which is sent when they are on the disk, with "lasting" unless it has that already. If
 * the disk fails or does not answer, the client is told that instead, and the writes stay queued.
 */
json_t *stored_state_answer(struct daemon *daemon, struct request *request, json_t *result);
