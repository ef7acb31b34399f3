/* Tells systemd when the daemon is ready and when it stops, and feeds its watchdog. */
#include <systemd/sd-daemon.h>

#include "base/log.h"
#include "lib/control/daemon/daemon.h"

/* Far above a healthy worker's longest sleep. */
#define STALL_MAX SECOND

struct notifier {
    struct daemon *daemon;
    struct timer watchdog;
    nanos interval;
};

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
        sd_notify(false, "WATCHDOG=1");
    else
        log_error("worker %u has stalled", well);
    timer_start(notifier->daemon->loop, &notifier->watchdog, notifier->interval);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct notifier *notifier = state;
    notifier->daemon = daemon;
    notifier->watchdog = (struct timer){.fire = feed_watchdog, .context = notifier};
    uint64_t microseconds;
    if (sd_watchdog_enabled(false, &microseconds) > 0) {
        notifier->interval = (nanos)microseconds * MICROSECOND / 3;
        timer_start(daemon->loop, &notifier->watchdog, notifier->interval);
    }
    sd_notify(false, "READY=1");
    return true;
}

static void announce_stopping(void *state)
{
    sd_notify(false, "STOPPING=1");
}

static void stop(void *state)
{
    timer_stop(&((struct notifier *)state)->watchdog);
}

const struct service systemd_service = {
    .size = sizeof(struct notifier),
    .start = start,
    .stop = stop,
    .drain = announce_stopping,
};
