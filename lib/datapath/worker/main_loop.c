#include "lib/datapath/worker/main_loop.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/prctl.h>

#include <rte_lcore.h>
#include <rte_mbuf.h>
#include <rte_pause.h>

#include "codecs/codec.h"
#include "keys/table/table.h"
#include "lib/datapath/worker/ring.h"

/* A sleep doubles each time that nothing has come, up to one of two limits. */
#define SHORTEST_SLEEP (100 * MICROSECOND)
#define LONGEST_SLEEP_IN_SPURT (400 * MICROSECOND)
#define LONGEST_SLEEP (2 * MILLISECOND)
#define TIMER_SLACK (10 * MICROSECOND)
#define REPORT_SPACING (50 * MILLISECOND)

enum {
    EVENT_SLOTS = 8192,
    /* After a delay, what has arrived is read before the timers take it for lost. */
    BACKLOG_BURSTS = 64,
    STALE_TURNS = 8, /* enough such bursts for the largest receive ring */
    STOP_TENTHS = 50,
};

static void queue_event(struct wire *wire, const struct call_event *event)
{
    struct poller *poller = CONTAINER_OF(wire, struct poller, wire);
    if (!ring_put(poller->events, event, sizeof(*event)))
        counters_add(&poller->worker->counters, EVENTS_LOST, 1);
}

static nanos read_clock(struct poller *poller)
{
    poller->worker->now = clock_read(CLOCK_MONOTONIC);
    return poller->worker->now;
}

static void follow_wall_clock(struct poller *poller)
{
    const nanos wall_time = clock_read(CLOCK_REALTIME);
    worker_set_wall_offset(poller->worker, wall_time - read_clock(poller));
}

static void report_load(struct poller *poller)
{
    const nanos now = poller->worker->now, elapsed = now - poller->reported_at;
    /* Time that another process took from us is no sign of too many calls. */
    const nanos cpu = clock_read(CLOCK_THREAD_CPUTIME_ID);
    const nanos busy = MIN(poller->busy_since_report, cpu - poller->cpu_at_report);
    board_report_load(poller->worker->board, busy, elapsed);
    const float weight = MIN(2.0F * (float)elapsed / (float)SECOND, 1.0F);
    poller->load = poller->load + weight * ((float)busy / (float)elapsed - poller->load);
    poller->busy += busy;
    poller->seen_at = now;
    poller->reported_at = now;
    poller->cpu_at_report = cpu;
    poller->busy_since_report = 0;
    follow_wall_clock(poller);
}

static void publish_spurts(struct poller *poller)
{
    const unsigned spurts = board_spurts(poller->worker->board);
    if (spurts != atomic_load_explicit(&poller->spurts, memory_order_relaxed))
        atomic_store_explicit(&poller->spurts, spurts, memory_order_relaxed);
}

static void serve_commands(struct poller *poller, size_t limit)
{
    if (!commands_serve(poller->commands, poller->worker, limit, !poller->stale_turns))
        return;
    publish_spurts(poller);
    if (!commands_waiting(poller->commands))
        sem_post(&poller->commands->answered);
}

/* True if the worker was held up for so long that the control thread may have gone on without it.
 * Then every call that was removed meanwhile goes before any timer runs. New calls wait until the
 * packets that came meanwhile have been read: those may be for an earlier call on the same port. */
static bool catch_up(struct poller *poller)
{
    const nanos gap = poller->worker->now - poller->ran_at;
    poller->ran_at = poller->worker->now;
    if (gap < PLANE_LONGEST_WAIT)
        return false;
    if (!poller->stale_turns)
        poller->stale_turns = STALE_TURNS;
    serve_commands(poller, SIZE_MAX);
    return true;
}

static bool receive_backlog(struct poller *poller)
{
    unsigned size = poller_receive(poller);
    const bool any = size;
    for (unsigned bursts = 1; size && bursts < BACKLOG_BURSTS; bursts++) {
        read_clock(poller);
        if (!catch_up(poller) && size < BURST)
            break;
        size = poller_receive(poller);
    }
    if (poller->stale_turns) {
        poller->stale_turns = size < BURST ? 0 : poller->stale_turns - 1;
        serve_commands(poller, CALLS_AT_A_TIME);
    }
    return any;
}

/* A worker with no spurts of its own may be carrying the packets of another's. */
static nanos longest_sleep(const struct fleet *fleet)
{
    for (unsigned i = 0; i < fleet->poller_count; i++)
        if (atomic_load_explicit(&fleet->pollers[i]->spurts, memory_order_relaxed))
            return LONGEST_SLEEP_IN_SPURT;
    return LONGEST_SLEEP;
}

static void sleep_until(struct poller *poller, nanos when)
{
    const struct timespec until = {.tv_sec = when / SECOND, .tv_nsec = when % SECOND};
    key_reader_offline(poller->fleet->keys, poller->worker->index);
    sem_clockwait(&poller->doorbell, CLOCK_MONOTONIC, &until);
    key_reader_online(poller->fleet->keys, poller->worker->index);
}

static void poll_until_stopped(struct poller *poller)
{
    struct worker *worker = poller->worker;
    nanos due = NEVER, sleep = SHORTEST_SLEEP;
    while (!poller->stopping) {
        const nanos start = read_clock(poller);
        catch_up(poller);
        serve_commands(poller, CALLS_AT_A_TIME);
        const bool received = receive_backlog(poller);
        const bool worked = received || due <= worker->now;
        due = worker_run(worker);
        const bool unsent = poller_flush(poller);
        publish_spurts(poller);
        key_reader_quiescent(poller->fleet->keys, worker->index);

        if (worked)
            poller->busy_since_report += read_clock(poller) - start;
        if (worker->now - poller->reported_at >= REPORT_SPACING)
            report_load(poller);
        if (received || unsent)
            sleep = SHORTEST_SLEEP;
        if (poller->fleet->spin) {
            rte_pause();
        } else if (!received && due > worker->now && !commands_waiting(poller->commands)) {
            const nanos limit = longest_sleep(poller->fleet);
            sleep_until(poller, MIN(due, worker->now + MIN(sleep, limit)));
            sleep = MIN(2 * sleep, limit);
        }
    }
}

static void *run_thread(void *context)
{
    struct poller *poller = context;
    char name[16];
    snprintf(name, sizeof(name), "worker-%u", poller->worker->index % PLANE_MAX_WORKERS);
    pthread_setname_np(pthread_self(), name);
    prctl(PR_SET_TIMERSLACK, TIMER_SLACK);
    codec_prepare_thread();
    rte_thread_register(); /* for a cache of mbufs; without one it is only slower */
    follow_wall_clock(poller);
    poller->reported_at = poller->ran_at = poller->worker->now;
    poller_open_outlets(poller);

    key_reader_online(poller->fleet->keys, poller->worker->index);
    poll_until_stopped(poller);
    commands_serve(poller->commands, poller->worker, SIZE_MAX, true);
    key_reader_offline(poller->fleet->keys, poller->worker->index);

    poller_flush(poller);
    poller_close_outlets(poller);
    rte_thread_unregister();
    return NULL;
}

struct poller *poller_create(struct fleet *fleet, struct worker *worker,
                             struct command_ring *commands)
{
    const size_t size = sizeof(struct poller) + fleet->nic_count * sizeof(struct outlet);
    struct poller *poller = aligned_alloc(CACHE_LINE, ROUND_UP(size, CACHE_LINE));
    if (!poller)
        return NULL;
    memset(poller, 0, size);
    sem_init(&poller->doorbell, 0, 0);
    poller->fleet = fleet;
    poller->worker = worker;
    poller->commands = commands;
    poller->wire.event = queue_event;
    poller->seen_at = clock_read(CLOCK_MONOTONIC);
    poller->handed_over = ring_create(TRANSFER_SLOTS, sizeof(void *), MANY_PRODUCERS);
    poller->relayed = ring_create(TRANSFER_SLOTS, sizeof(void *), MANY_PRODUCERS);
    poller->events = ring_create(EVENT_SLOTS, sizeof(struct call_event), ONE_PRODUCER);
    worker->wire = &poller->wire;
    if (poller->handed_over && poller->relayed && poller->events)
        return poller;
    poller_destroy(poller);
    return NULL;
}

bool poller_start(struct poller *poller, int core, struct error *error)
{
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    sigset_t every_signal;
    sigfillset(&every_signal);
    pthread_attr_setsigmask_np(&attributes, &every_signal);
    if (core >= 0) {
        cpu_set_t cores = {0};
        CPU_SET(core, &cores);
        pthread_attr_setaffinity_np(&attributes, sizeof(cores), &cores);
    }
    const int result = pthread_create(&poller->thread, &attributes, run_thread, poller);
    pthread_attr_destroy(&attributes);
    poller->started = !result;
    if (result == EINVAL && core >= 0)
        return failure(error, "core %d does not exist, or this process may not use it", core);
    return !result || failure(error, "cannot start a worker: %s", strerror(result));
}

void poller_wake(struct poller *poller)
{
    if (!poller->fleet->spin)
        sem_post(&poller->doorbell);
}

bool poller_stop(struct poller *poller)
{
    if (!poller->started)
        return true;
    poller->stopping = true;
    sem_post(&poller->doorbell);
    /* In steps, so that a pause of the whole process costs only one. */
    for (unsigned tenth = 0; tenth < STOP_TENTHS; tenth++) {
        const nanos end = clock_read(CLOCK_MONOTONIC) + SECOND / 10;
        const struct timespec until = {.tv_sec = end / SECOND, .tv_nsec = end % SECOND};
        if (!pthread_clockjoin_np(poller->thread, NULL, CLOCK_MONOTONIC, &until))
            return true;
    }
    return false;
}

static void free_transfer_ring(struct rte_ring *ring)
{
    for (struct rte_mbuf *mbuf; ring && ring_take_mbufs(ring, &mbuf, 1);)
        rte_pktmbuf_free(mbuf);
    free(ring);
}

void poller_destroy(struct poller *poller)
{
    free_transfer_ring(poller->handed_over);
    free_transfer_ring(poller->relayed);
    free(poller->events);
    sem_destroy(&poller->doorbell);
    free(poller);
}
