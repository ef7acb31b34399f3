/* Tells systemd when the daemon is ready and when it stops, and feeds its watchdog. */
#include <errno.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include "base/log.h"
#include "lib/control/daemon/daemon.h"

/* Far above a healthy worker's longest sleep. */
#define STALL_MAX SECOND

#define RETRY_PERIOD (100 * MILLISECOND)

enum notice { NOTICE_READY, NOTICE_STOPPING, NOTICE_WATCHDOG, NOTICE_COUNT };

/* sd_notify() waits while systemd's queue is full, and needs a free descriptor each time. So this
 * keeps a socket of its own, and sends the same datagrams. */
struct notifier {
    struct daemon *daemon;
    int fd; /* -1 if nobody is to be told */
    struct sockaddr_un address;
    socklen_t address_size;
    bool unsent[NOTICE_COUNT];
    bool failing;
    struct timer watchdog, retry;
    nanos interval;
};

static void send_unsent(void *context)
{
    static const char *const texts[NOTICE_COUNT] = {"READY=1", "STOPPING=1", "WATCHDOG=1"};
    struct notifier *notifier = context;
    for (enum notice notice = 0; notice < NOTICE_COUNT; notice++) {
        if (notifier->unsent[notice] &&
            sendto(notifier->fd, texts[notice], strlen(texts[notice]), MSG_NOSIGNAL,
                   &notifier->address, notifier->address_size) < 0) {
            if (!notifier->failing)
                log_warning("cannot notify systemd, and will keep trying: %s", strerror(errno));
            notifier->failing = true;
            loop_timer_start(notifier->daemon->loop, &notifier->retry, RETRY_PERIOD);
            return;
        }
        notifier->unsent[notice] = false;
    }
    notifier->failing = false;
}

static void notify(struct notifier *notifier, enum notice notice)
{
    if (notifier->fd < 0)
        return;
    notifier->unsent[notice] = true;
    send_unsent(notifier);
}

static bool open_socket(struct notifier *notifier, struct error *error)
{
    const char *name = getenv("NOTIFY_SOCKET");
    notifier->fd = -1;
    if (!name)
        return true;
    if ((*name != '/' && *name != '@') || strlen(name) >= sizeof(notifier->address.sun_path)) {
        log_warning("NOTIFY_SOCKET names no Unix socket, so systemd is told nothing");
        return true;
    }
    notifier->address.sun_family = AF_UNIX;
    memcpy(notifier->address.sun_path, name, strlen(name) + 1);
    if (*name == '@') /* an abstract address */
        notifier->address.sun_path[0] = '\0';
    notifier->address_size = offsetof(struct sockaddr_un, sun_path) + strlen(name);
    notifier->fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    return notifier->fd >= 0 || failure(error, "cannot notify systemd: %s", strerror(errno));
}

/* A worker that has hung carries no voice, however well this thread is. */
static void feed_watchdog(void *context)
{
    struct notifier *notifier = context;
    struct plane_status plane;
    plane_read_status(notifier->daemon->gateway->plane, &plane);
    unsigned well = 0;
    while (well < plane.worker_count && plane.workers[well].stall < STALL_MAX)
        well++;
    if (well == plane.worker_count)
        notify(notifier, NOTICE_WATCHDOG);
    else
        log_error("worker %u has stalled", well);
    loop_timer_start(notifier->daemon->loop, &notifier->watchdog, notifier->interval);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct notifier *notifier = state;
    notifier->daemon = daemon;
    notifier->watchdog = (struct timer){.fire = feed_watchdog, .context = notifier};
    notifier->retry = (struct timer){.fire = send_unsent, .context = notifier};
    if (!open_socket(notifier, error))
        return false;
    uint64_t microseconds;
    if (sd_watchdog_enabled(false, &microseconds) > 0) {
        notifier->interval = (nanos)microseconds * MICROSECOND / 3;
        loop_timer_start(daemon->loop, &notifier->watchdog, notifier->interval);
    }
    notify(notifier, NOTICE_READY);
    return true;
}

static void announce_stopping(void *state)
{
    notify(state, NOTICE_STOPPING);
}

static void stop(void *state)
{
    struct notifier *notifier = state;
    loop_timer_stop(&notifier->watchdog);
    loop_timer_stop(&notifier->retry);
    if (notifier->fd >= 0)
        close(notifier->fd);
}

const struct service systemd_service = {
    .size = sizeof(struct notifier),
    .start = start,
    .stop = stop,
    .drain = announce_stopping,
};
