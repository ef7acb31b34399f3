#include "lib/control/loop/listener.h"

#include <errno.h>
#include <unistd.h>

#include "lib/control/loop/descriptors.h"

#define PAUSE (50 * MILLISECOND)

static void update_interest(void *context)
{
    struct listener *listener = context;
    loop_watch_change(&listener->watch, listener->held || listener->pause.loop ? 0 : POLLIN);
}

static void accept_one(void *context, int events)
{
    struct listener *listener = context;
    bool scarce;
    const int fd =
        descriptors_accept(listener->watch.fd, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC, &scarce);
    if (fd >= 0) {
        listener->take(listener->context, fd, scarce);
    } else if (descriptors_accept_must_pause(errno)) {
        loop_timer_start(listener->watch.loop, &listener->pause, PAUSE);
        update_interest(listener);
    }
}

bool listener_start(struct loop *loop, struct listener *listener, int fd)
{
    listener->watch = (struct watch){.ready = accept_one, .context = listener};
    listener->pause = (struct timer){.fire = update_interest, .context = listener};
    return listen(fd, SOMAXCONN) == 0 && loop_watch_start(loop, &listener->watch, fd, POLLIN);
}

void listener_stop(struct listener *listener)
{
    if (!listener->watch.loop)
        return;
    loop_timer_stop(&listener->pause);
    loop_watch_stop(&listener->watch);
    close(listener->watch.fd);
}

void listener_hold(struct listener *listener, bool held)
{
    if (listener->held == held)
        return;
    listener->held = held;
    update_interest(listener);
}
