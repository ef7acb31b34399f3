/* Allocating units to MCPTT IDs, and the socket's commands for identities. */
#pragma once

#include "lib/control/daemon/daemon.h"
#include "lib/datapath/identity/directory.h"

/* The ID's unit, which is allocated if it has none and may have one. 0 on refusal. */
uint32_t identity_allocate_unit(struct daemon *daemon, enum radio_system system, const char *uri,
                                struct error *error);
