/* Logging for a daemon, whose threads must not wait for whoever reads its standard error. */
#pragma once

#include "base/error.h"

/* From now on, log lines and all that libraries print to `stdout` or `stderr` go through a bounded
 * queue. When the process exits or crashes, it waits a bounded time for the last lines. Call it
 * once, before any other thread starts. A child of fork() must not log afterwards. */
bool log_background_start(struct error *error);
