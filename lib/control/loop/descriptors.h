/* Keeps the daemon working at its limit of open files. The last few descriptors are left for files
 * and for the operator, and spare ones are held for when even those have gone. */
#pragma once

#include <sys/socket.h>

#include "lib/control/loop/loop.h"

/* On the control thread, and for one loop at a time. The rest may be called from any thread. */
void descriptors_start(struct loop *loop);
void descriptors_stop(void);

/* As accept4, but it gives up a spare descriptor if there is no other. `*scarce` tells whether the
 * new one is among the last: the caller then keeps only a few such, and refuses the rest. */
int descriptors_accept(int listener, struct sockaddr *address, socklen_t *size, int flags,
                       bool *scarce);

/* Closes a connection, and takes its descriptor as a spare if one is missing. */
void descriptors_close(int fd);
/* The same, and counts it as refused. */
void descriptors_refuse(int fd);

/* Whether accept failed for a cause that leaves the connection waiting. To try again at once would
 * then be to spin. */
bool descriptors_accept_must_pause(int cause);

/* True from the first shortage until there has been none for a while. */
bool descriptors_are_short(void);
uint64_t descriptors_refused(void);
