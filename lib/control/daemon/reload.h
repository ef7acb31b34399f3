/* Reading the configuration again, all or nothing. */
#pragma once

#include "lib/control/daemon/daemon.h"

/* `request` has been deferred, or is NULL for SIGHUP. */
void reload_begin(struct daemon *daemon, struct request *request);
