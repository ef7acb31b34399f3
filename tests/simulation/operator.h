/* The gateway's files and its control socket, as its operator uses them. */
#pragma once

#include "lib/control/loop/loop.h"
#include "lib/lab/gateway.h"

/* With `clash`, it has one more group, on the ports of the one that operator_begin adds. Only the
 * running daemon can know that, so it refuses the reload at its last check. */
bool operator_write_files(const struct lab_gateway *gateway, const struct lab_group *groups,
                          size_t count, bool clash, struct error *error);

/* Each runs the daemon's loop until it has answered, and is false if it refused. */
bool operator_begin(const struct lab_gateway *gateway, struct loop *loop, struct error *error);
/* Offers the phone's stream, unless the group's call is still up, and notes the gateway's port. */
bool operator_keep_call(const struct lab_gateway *gateway, struct loop *loop,
                        struct call_config *call, struct error *error);
bool operator_reload(const struct lab_gateway *gateway, struct loop *loop, struct error *error);
