/* Accepts connections on the control thread, and does not spin when it cannot. */
#pragma once

#include "lib/control/loop/loop.h"

/* Its owner sets `take` and `context`. */
struct listener {
    /* Gets a connection that does not block. For `scarce`, see descriptors_accept. */
    void (*take)(void *context, int fd, bool scarce);
    void *context;
    struct watch watch;
    struct timer pause;
    bool held;
};

/* `fd` is bound and does not block. On success it is the listener's. */
bool listener_start(struct loop *loop, struct listener *listener, int fd);
/* Closes its socket. Harmless if it is stopped. */
void listener_stop(struct listener *listener);

/* While it is held, new connections wait in the kernel. */
void listener_hold(struct listener *listener, bool held);
