/* The daemon's stored state: [node] state. */
#pragma once

#include "lib/control/daemon/daemon.h"
#include "lib/control/state/state.h"

/* NULL if the configuration names none, which every function of state.h accepts. It is for
 * services that come after state_service in services.def, until their `stop` returns. */
struct state *daemon_stored_state(struct daemon *daemon);
