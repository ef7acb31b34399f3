/* A plane with no devices, on its caller's thread and clock. */
#include "base/util.h"
#include "lib/control/plane/private.h"

struct offline {
    struct plane plane;
    struct tx_ops tx;
    struct offline_ops ops;
    nanos due;
    uint8_t room[FRAME_MAX];
};

static struct offline *offline_of(struct plane *plane)
{
    return CONTAINER_OF(plane, struct offline, plane);
}

static void send_frame(struct tx_ops *tx, unsigned device, const uint8_t *frame, size_t size)
{
    const struct offline *offline = CONTAINER_OF(tx, struct offline, tx);
    struct worker *worker = offline->plane.workers[0];
    counters_add(&worker->counters, PACKETS_OUT, 1);
    if (offline->ops.frame)
        offline->ops.frame(offline->ops.context, frame, size, worker->now);
}

static void send_event(struct tx_ops *tx, const struct call_event *event)
{
    const struct offline *offline = CONTAINER_OF(tx, struct offline, tx);
    if (offline->ops.event)
        offline->ops.event(offline->ops.context, event);
}

static void serve_commands(struct plane *plane, unsigned worker)
{
    commands_serve(&plane->dispatchers[worker].ring, plane->workers[worker], SIZE_MAX, true);
    offline_of(plane)->due = plane->workers[worker]->now;
}

static bool stop(struct plane *plane)
{
    return true;
}

static unsigned count_spurts(const struct plane *plane)
{
    return scheduler_spurts(plane->workers[0]->scheduler);
}

static const struct plane_type offline_type = {
    .wake = serve_commands, .stop = stop, .spurts = count_spurts};

struct plane *plane_start_offline(const struct plane_config *config,
                                  const struct call_context *calls, const struct offline_ops *ops,
                                  struct error *error)
{
    struct plane *plane =
        plane_create(&offline_type, sizeof(struct offline), true, config, calls, error);
    if (!plane)
        return NULL;
    struct offline *offline = offline_of(plane);
    offline->ops = ops ? *ops : (struct offline_ops){0};
    offline->tx = (struct tx_ops){offline->room, send_frame, send_event};
    offline->due = NEVER;
    network_set_mac(&plane->network, 0, (struct mac){{2, 0, 0, 0, 0, 1}});
    struct worker *worker = plane->workers[0];
    worker->tx = &offline->tx;
    worker->now = offline->ops.start;
    worker->ping_clock = worker->now - SECOND;
    worker_set_wall_offset(worker, offline->ops.wall_offset);
    return plane;
}

nanos plane_advance(struct plane *plane, nanos now)
{
    struct offline *offline = offline_of(plane);
    struct worker *worker = plane->workers[0];
    now = MAX(now, worker->now);
    while (offline->due <= now && offline->due != NEVER) {
        worker->now = MAX(worker->now, offline->due);
        offline->due = worker_run(worker);
    }
    if (now != NEVER)
        worker->now = now;
    return offline->due;
}

nanos plane_feed(struct plane *plane, const struct ethernet_frame *frames, size_t count, nanos now)
{
    struct worker *worker = plane->workers[0];
    plane_advance(plane, now);
    for (size_t done = 0; done < count; done += BURST) {
        uint8_t owners[BURST];
        worker_receive(worker, 0, frames + done, (unsigned)MIN(count - done, BURST),
                       CHECKSUMS_MAY_BE_PARTIAL, owners);
    }
    offline_of(plane)->due = worker_run(worker);
    return offline_of(plane)->due;
}
