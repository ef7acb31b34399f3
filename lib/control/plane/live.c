/* A plane on real devices, as the control thread starts, watches and stops it. */
#include <stdlib.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include <rte_mempool.h>

#include "base/log.h"
#include "lib/control/plane/private.h"
#include "lib/control/plane/telemetry.h"
#include "lib/datapath/net/eal.h"
#include "lib/datapath/worker/main_loop.h"
#include "lib/datapath/worker/ring.h"

#define TICK (10 * MILLISECOND)
#define LONGEST_START (10 * SECOND)
enum { TICKS_BETWEEN_TELEMETRY = 50, TICKS_BETWEEN_PCI_LINKS = 10 /* some ask their firmware */ };

struct live {
    struct plane plane;
    struct worker_pool pool;
    unsigned mbufs;
    unsigned mbufs_withheld; /* of those; the figures leave them out */
    unsigned mbufs_kept;     /* the af_xdp driver does not return those in its rings */
    uint64_t link_changes[PLANE_MAX_PORTS];
    uint64_t ticks;
    unsigned event_cursor;
};

static struct live *live_of(const struct plane *plane)
{
    return CONTAINER_OF(plane, struct live, plane);
}

static void wake(struct plane *plane, unsigned worker)
{
    main_loop_wake(live_of(plane)->pool.loops[worker]);
}

static bool link_is_up(const struct plane *plane, unsigned device)
{
    return plane->modes.links_up >> device & 1;
}

static void watch_links(struct live *live)
{
    for (unsigned i = 0; i < live->pool.nic_count; i++) {
        const struct device *device = &live->plane.network.devices[i];
        if (device->kind == DEVICE_PCI && live->ticks % TICKS_BETWEEN_PCI_LINKS)
            continue;
        const bool up = nic_link_is_up(live->pool.nics[i]);
        if (up == link_is_up(&live->plane, i))
            continue;
        live->plane.modes.links_up ^= 1U << i;
        live->plane.modes.returns += up;
        live->link_changes[i] += live->ticks > 0;
        dispatch_modes(&live->plane);
        log_line(up ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "%s: link is %s", device->name,
                 up ? "up" : "down");
    }
}

static void tick(struct live *live)
{
    watch_links(live);
    dispatch_tick(&live->plane);
    if (live->ticks++ % TICKS_BETWEEN_TELEMETRY)
        return;
    struct counters counters;
    struct plane_status status;
    plane_read_counters(&live->plane, &counters);
    plane_read_status(&live->plane, &status);
    telemetry_publish(&counters, &status);
}

static bool next_event(struct plane *plane, struct call_event *event)
{
    struct live *live = live_of(plane);
    for (unsigned i = 0; i < live->pool.loop_count; i++) {
        live->event_cursor = (live->event_cursor + 1) % live->pool.loop_count;
        if (ring_take(live->pool.loops[live->event_cursor]->events, event, sizeof(*event)))
            return true;
    }
    uint64_t expiries;
    if (read(plane->descriptor, &expiries, sizeof(expiries)) > 0)
        tick(live);
    return false;
}

static unsigned count_spurts(const struct plane *plane)
{
    const struct worker_pool *pool = &live_of(plane)->pool;
    unsigned spurts = 0;
    for (unsigned i = 0; i < pool->loop_count; i++)
        spurts += pool->loops[i]->spurts;
    return spurts;
}

static struct rte_flow *steer(struct plane *plane, unsigned device, const struct endpoint *local,
                              unsigned worker)
{
    struct nic *nic = live_of(plane)->pool.nics[device];
    return worker < nic_queues(nic) ? nic_steer(nic, local, worker) : NULL;
}

static void unsteer(struct plane *plane, unsigned device, struct rte_flow *rule)
{
    nic_unsteer(live_of(plane)->pool.nics[device], rule);
}

static void add_counters(struct plane *plane, struct counters *total)
{
    const struct worker_pool *pool = &live_of(plane)->pool;
    for (unsigned i = 0; i < pool->nic_count; i++) {
        const struct nic_losses losses = nic_read_losses(pool->nics[i]);
        counters_add(total, PACKETS_IN, losses.missed + losses.damaged);
        counters_add(total, DROP_NIC_MISSED, losses.missed);
        counters_add(total, DROP_NIC_DAMAGED, losses.damaged);
        counters_add(total, UNSENT_NIC_ERROR, losses.unsent);
    }
}

static int core_of(const struct plane *plane, unsigned worker)
{
    return plane->config.core_count ? (int)plane->config.cores[worker] : -1;
}

static unsigned mbufs_in_use(const struct live *live)
{
    /* The count is not exact while the workers run. */
    const unsigned taken = rte_mempool_in_use_count(live->pool.mempool);
    return MAX(taken, live->mbufs_withheld) - live->mbufs_withheld;
}

static void add_status(struct plane *plane, struct plane_status *status)
{
    const struct live *live = live_of(plane);
    const nanos now = clock_read(CLOCK_MONOTONIC);
    status->mbufs = live->mbufs - live->mbufs_withheld;
    status->mbufs_in_use = mbufs_in_use(live);
    for (unsigned i = 0; i < status->worker_count; i++) {
        const struct main_loop *loop = live->pool.loops[i];
        struct worker_status *worker = &status->workers[i];
        const nanos seen_at = loop->seen_at;
        worker->core = core_of(plane, i);
        worker->spurts = loop->spurts;
        worker->load = loop->load;
        worker->busy = loop->busy;
        worker->stall = MAX(now - seen_at, 0);
    }
    for (unsigned i = 0; i < status->port_count; i++) {
        const unsigned device = plane->network.port_devices[i];
        status->ports[i].link_up = link_is_up(plane, device);
        status->ports[i].link_changes = live->link_changes[device];
        status->ports[i].queues = nic_queues(live->pool.nics[device]);
    }
}

static bool stop(struct plane *plane)
{
    struct live *live = live_of(plane);
    struct worker_pool *pool = &live->pool;
    /* The last first, as they send their final packets through the earlier ones. */
    for (unsigned i = pool->loop_count; i--;) {
        if (!main_loop_stop(pool->loops[i])) {
            log_error("worker %u does not stop, so the process ends without it", i);
            exit(EXIT_FAILURE);
        }
    }
    for (unsigned i = 0; i < pool->loop_count; i++)
        main_loop_destroy(pool->loops[i]);
    for (unsigned i = 0; i < pool->nic_count; i++)
        nic_close(pool->nics[i]);
    const bool all_returned = !pool->mempool || mbufs_in_use(live) <= live->mbufs_kept;
    rte_mempool_free(pool->mempool);
    if (plane->descriptor >= 0)
        close(plane->descriptor);
    return all_returned;
}

static const struct plane_type live_type = {
    .wake = wake,
    .stop = stop,
    .spurts = count_spurts,
    .steer = steer,
    .unsteer = unsteer,
    .next_event = next_event,
    .add_counters = add_counters,
    .add_status = add_status,
};

static struct nic_config nic_config_of(const struct plane *plane, unsigned device)
{
    const struct network *network = &plane->network;
    struct nic_config config = {.device = network->devices[device], .threads = plane->worker_count};
    for (unsigned i = 0; i < network->address_count; i++) {
        const struct local_address *address = &network->addresses[i];
        if (address->device != device)
            continue;
        config.promiscuous |= mac_is_set(&plane->config.ports[address->port].mac);
        config.multicast |= !ip_is_v4(&address->ip);
    }
    return config;
}

static bool start_dpdk(struct live *live, struct error *error)
{
    const struct plane *plane = &live->plane;
    const struct network *network = &plane->network;
    struct eal_config eal = {
        .devices = network->devices,
        .device_count = network->device_count,
        .hugepages = plane->config.hugepages == HUGEPAGES_ON,
        .telemetry = "crossband",
    };
    /* Enough that one stalled device, or one stalled worker, starves no other. */
    live->mbufs =
        plane->worker_count * (MAIN_LOOP_LOOSE_MBUFS + network->device_count * PORT_TX_SLOTS) +
        MIN(plane->worker_count - 1, 2) * 2 * TRANSFER_SLOTS;
    bool af_xdp = false;
    for (unsigned i = 0; i < network->device_count; i++) {
        const struct nic_config config = nic_config_of(plane, i);
        const unsigned buffers = nic_buffers(&config);
        live->mbufs += buffers;
        live->mbufs_kept += config.device.kind == DEVICE_AF_XDP ? buffers : 0;
        af_xdp |= config.device.kind == DEVICE_AF_XDP;
        eal.hugepages |= config.device.kind == DEVICE_PCI;
    }
    eal.buffers = live->mbufs;
    if (!eal_start(&eal, error))
        return false;
    telemetry_start();
    live->pool.mempool = eal_create_pool(live->mbufs, error);
    return live->pool.mempool &&
           (!af_xdp || eal_fit_pool_to_af_xdp(live->pool.mempool, &live->mbufs_withheld, error));
}

static bool open_devices(struct live *live, struct error *error)
{
    struct network *network = &live->plane.network;
    for (unsigned port = 0; port < network->port_count; port++) {
        const unsigned device = network->port_devices[port];
        if (live->pool.nics[device])
            continue;
        const struct nic_config config = nic_config_of(&live->plane, device);
        struct nic *nic = nic_open(&config, live->pool.mempool, error);
        if (!nic)
            return failure_in(error, "port %s", network->ports[port].name);
        live->pool.nics[live->pool.nic_count++] = nic;
        network_set_mac(network, device, nic_mac(nic));
    }
    return true;
}

static bool start_loops(struct live *live, struct error *error)
{
    struct worker_pool *pool = &live->pool;
    for (unsigned i = 0; i < live->plane.worker_count; i++) {
        pool->loops[i] =
            main_loop_create(pool, live->plane.workers[i], &live->plane.dispatchers[i].ring);
        if (!pool->loops[i])
            return failure(error, "out of memory");
        pool->loop_count++;
    }
    for (unsigned i = 0; i < pool->loop_count; i++)
        if (!main_loop_start(pool->loops[i], core_of(&live->plane, i), error))
            return false;
    return true;
}

/* So that one that is only slow to start still gets its share of the first calls. */
static bool await_workers(struct plane *plane, struct error *error)
{
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + LONGEST_START;
    dispatch_modes(plane);
    for (unsigned i = 0; i < plane->worker_count; i++) {
        while (!dispatch_is_idle(&plane->dispatchers[i])) {
            if (clock_read(CLOCK_MONOTONIC) > deadline)
                return failure(error, "worker %u has not run within ten seconds: is its core free?",
                               i);
            clock_sleep(MILLISECOND);
        }
    }
    return true;
}

static bool start_ticking(struct live *live, struct error *error)
{
    const struct itimerspec every_tick = {.it_interval.tv_nsec = TICK, .it_value.tv_nsec = TICK};
    live->plane.descriptor = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);
    if (live->plane.descriptor < 0 || timerfd_settime(live->plane.descriptor, 0, &every_tick, NULL))
        return failure(error, "cannot create a timer: %m");
    tick(live);
    return true;
}

struct plane *plane_start(const struct plane_config *config, const struct call_context *calls,
                          struct error *error)
{
    struct plane *plane =
        plane_create(&live_type, sizeof(struct live), false, config, calls, error);
    if (!plane)
        return NULL;
    struct live *live = live_of(plane);
    live->pool.keys = calls->keys;
    live->pool.spin = config->spin;
    if (start_dpdk(live, error) && open_devices(live, error) && start_loops(live, error) &&
        await_workers(plane, error) && start_ticking(live, error))
        return plane;
    plane_stop(plane);
    return NULL;
}
