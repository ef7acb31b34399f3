/* A plane with no devices, on its caller's thread and clock. */
#include "base/util.h"
#include "lib/control/plane/private.h"

struct offline {
    struct plane plane;
    struct wire wire;
    struct offline_host host;
    nanos due;
    uint8_t room[FRAME_MAX];
};

static struct offline *offline_of(struct plane *plane)
{
    return CONTAINER_OF(plane, struct offline, plane);
}

static void send_frame(struct wire *wire, unsigned device, const uint8_t *frame, size_t size)
{
    const struct offline *offline = CONTAINER_OF(wire, struct offline, wire);
    struct worker *worker = offline->plane.workers[0];
    counters_add(&worker->counters, PACKETS_OUT, 1);
    if (offline->host.frame)
        offline->host.frame(offline->host.context, frame, size, worker->now);
}

static void send_event(struct wire *wire, const struct call_event *event)
{
    const struct offline *offline = CONTAINER_OF(wire, struct offline, wire);
    if (offline->host.event)
        offline->host.event(offline->host.context, event);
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
    return board_spurts(plane->workers[0]->board);
}

static const struct plane_type offline_type = {
    .wake = serve_commands, .stop = stop, .spurts = count_spurts};

struct plane *plane_start_offline(const struct plane_config *config,
                                  const struct call_context *calls, const struct offline_host *host,
                                  struct error *error)
{
    struct plane *plane =
        plane_create(&offline_type, sizeof(struct offline), true, config, calls, error);
    if (!plane)
        return NULL;
    struct offline *offline = offline_of(plane);
    offline->host = host ? *host : (struct offline_host){0};
    offline->wire = (struct wire){offline->room, send_frame, send_event};
    offline->due = NEVER;
    network_set_mac(&plane->network, 0, (struct mac){{2, 0, 0, 0, 0, 1}});
    struct worker *worker = plane->workers[0];
    worker->wire = &offline->wire;
    worker->now = offline->host.start;
    worker->ping_clock = worker->now - SECOND;
    worker_set_wall_offset(worker, offline->host.wall_offset);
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

nanos plane_feed(struct plane *plane, const struct wire_frame *frames, size_t count, nanos now)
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
