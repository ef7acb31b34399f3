/* The whole daemon in the caller's process, on an offline plane. It never ticks, and has no device.
 * The program is linked with offline_daemon_link_args. */
#pragma once

#include "lib/control/daemon/daemon.h"

/* Takes the configuration, starts the daemon, calls `client` in place of its loop, and stops it.
 * The client may run the loop. `ops` may be NULL. */
bool offline_daemon_run(struct config *config, const struct offline_ops *ops,
                        void (*client)(struct loop *loop), struct error *error);

/* For the client. */
struct plane *offline_daemon_plane(void);
