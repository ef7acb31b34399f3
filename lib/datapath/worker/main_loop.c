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

static void queue_event(struct tx_ops *tx, const struct call_event *event)
{
    struct main_loop *loop = CONTAINER_OF(tx, struct main_loop, tx);
    if (!ring_put(loop->events, event, sizeof(*event)))
        counters_add(&loop->worker->counters, EVENTS_LOST, 1);
}

static nanos read_clock(struct main_loop *loop)
{
    loop->worker->now = clock_read(CLOCK_MONOTONIC);
    return loop->worker->now;
}

static void follow_wall_clock(struct main_loop *loop)
{
    const nanos wall_time = clock_read(CLOCK_REALTIME);
    worker_set_wall_offset(loop->worker, wall_time - read_clock(loop));
}

static void report_load(struct main_loop *loop)
{
    const nanos now = loop->worker->now, elapsed = now - loop->reported_at;
    /* Time that another process took from us is no sign of too many calls. */
    const nanos cpu = clock_read(CLOCK_THREAD_CPUTIME_ID);
    const nanos busy = MIN(loop->busy_since_report, cpu - loop->cpu_at_report);
    scheduler_report_load(loop->worker->scheduler, busy, elapsed);
    const float weight = MIN(2.0F * (float)elapsed / (float)SECOND, 1.0F);
    loop->load = loop->load + weight * ((float)busy / (float)elapsed - loop->load);
    loop->busy += busy;
    loop->seen_at = now;
    loop->reported_at = now;
    loop->cpu_at_report = cpu;
    loop->busy_since_report = 0;
    follow_wall_clock(loop);
}

static void publish_spurts(struct main_loop *loop)
{
    const unsigned spurts = scheduler_spurts(loop->worker->scheduler);
    if (spurts != atomic_load_explicit(&loop->spurts, memory_order_relaxed))
        atomic_store_explicit(&loop->spurts, spurts, memory_order_relaxed);
}

static void serve_commands(struct main_loop *loop, size_t limit)
{
    if (!commands_serve(loop->commands, loop->worker, limit, !loop->stale_turns))
        return;
    publish_spurts(loop);
    if (!commands_waiting(loop->commands))
        sem_post(&loop->commands->answered);
}

/* True if the worker was held up for so long that the control thread may have gone on without it.
 * Then every call that was removed meanwhile goes before any timer runs. New calls wait until the
 * packets that came meanwhile have been read: those may be for an earlier call on the same port. */
static bool catch_up(struct main_loop *loop)
{
    const nanos gap = loop->worker->now - loop->ran_at;
    loop->ran_at = loop->worker->now;
    if (gap < PLANE_LONGEST_WAIT)
        return false;
    if (!loop->stale_turns)
        loop->stale_turns = STALE_TURNS;
    serve_commands(loop, SIZE_MAX);
    return true;
}

static bool receive_backlog(struct main_loop *loop)
{
    unsigned size = port_rx_receive(loop);
    const bool any = size;
    for (unsigned bursts = 1; size && bursts < BACKLOG_BURSTS; bursts++) {
        read_clock(loop);
        if (!catch_up(loop) && size < BURST)
            break;
        size = port_rx_receive(loop);
    }
    if (loop->stale_turns) {
        loop->stale_turns = size < BURST ? 0 : loop->stale_turns - 1;
        serve_commands(loop, CALLS_AT_A_TIME);
    }
    return any;
}

/* A worker with no spurts of its own may be carrying the packets of another's. */
static nanos longest_sleep(const struct worker_pool *pool)
{
    for (unsigned i = 0; i < pool->loop_count; i++)
        if (atomic_load_explicit(&pool->loops[i]->spurts, memory_order_relaxed))
            return LONGEST_SLEEP_IN_SPURT;
    return LONGEST_SLEEP;
}

static void sleep_until(struct main_loop *loop, nanos when)
{
    const struct timespec until = {.tv_sec = when / SECOND, .tv_nsec = when % SECOND};
    key_reader_offline(loop->pool->keys, loop->worker->index);
    sem_clockwait(&loop->doorbell, CLOCK_MONOTONIC, &until);
    key_reader_online(loop->pool->keys, loop->worker->index);
}

static void poll_until_stopped(struct main_loop *loop)
{
    struct worker *worker = loop->worker;
    nanos due = NEVER, sleep = SHORTEST_SLEEP;
    while (!loop->stopping) {
        const nanos start = read_clock(loop);
        catch_up(loop);
        serve_commands(loop, CALLS_AT_A_TIME);
        const bool received = receive_backlog(loop);
        const bool worked = received || due <= worker->now;
        due = worker_run(worker);
        const bool unsent = port_tx_flush(loop);
        publish_spurts(loop);
        key_reader_quiescent(loop->pool->keys, worker->index);

        if (worked)
            loop->busy_since_report += read_clock(loop) - start;
        if (worker->now - loop->reported_at >= REPORT_SPACING)
            report_load(loop);
        if (received || unsent)
            sleep = SHORTEST_SLEEP;
        if (loop->pool->spin) {
            rte_pause();
        } else if (!received && due > worker->now && !commands_waiting(loop->commands)) {
            const nanos limit = longest_sleep(loop->pool);
            sleep_until(loop, MIN(due, worker->now + MIN(sleep, limit)));
            sleep = MIN(2 * sleep, limit);
        }
    }
}

static void *run_thread(void *context)
{
    struct main_loop *loop = context;
    char name[16];
    snprintf(name, sizeof(name), "worker-%u", loop->worker->index % PLANE_MAX_WORKERS);
    pthread_setname_np(pthread_self(), name);
    prctl(PR_SET_TIMERSLACK, TIMER_SLACK);
    codec_prepare_thread();
    rte_thread_register(); /* for a cache of mbufs; without one it is only slower */
    follow_wall_clock(loop);
    loop->reported_at = loop->ran_at = loop->worker->now;
    port_tx_open(loop);

    key_reader_online(loop->pool->keys, loop->worker->index);
    poll_until_stopped(loop);
    commands_serve(loop->commands, loop->worker, SIZE_MAX, true);
    key_reader_offline(loop->pool->keys, loop->worker->index);

    port_tx_flush(loop);
    port_tx_close(loop);
    rte_thread_unregister();
    return NULL;
}

struct main_loop *main_loop_create(struct worker_pool *pool, struct worker *worker,
                                   struct command_ring *commands)
{
    const size_t size = sizeof(struct main_loop) + pool->nic_count * sizeof(struct port_tx);
    struct main_loop *loop = aligned_alloc(CACHE_LINE, ROUND_UP(size, CACHE_LINE));
    if (!loop)
        return NULL;
    memset(loop, 0, size);
    sem_init(&loop->doorbell, 0, 0);
    loop->pool = pool;
    loop->worker = worker;
    loop->commands = commands;
    loop->tx.event = queue_event;
    loop->seen_at = clock_read(CLOCK_MONOTONIC);
    loop->handed_over = ring_create(TRANSFER_SLOTS, sizeof(void *), MANY_PRODUCERS);
    loop->to_send = ring_create(TRANSFER_SLOTS, sizeof(void *), MANY_PRODUCERS);
    loop->events = ring_create(EVENT_SLOTS, sizeof(struct call_event), ONE_PRODUCER);
    worker->tx = &loop->tx;
    if (loop->handed_over && loop->to_send && loop->events)
        return loop;
    main_loop_destroy(loop);
    return NULL;
}

bool main_loop_start(struct main_loop *loop, int core, struct error *error)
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
    const int result = pthread_create(&loop->thread, &attributes, run_thread, loop);
    pthread_attr_destroy(&attributes);
    loop->started = !result;
    if (result == EINVAL && core >= 0)
        return failure(error, "core %d does not exist, or this process may not use it", core);
    return !result || failure(error, "cannot start a worker: %s", strerror(result));
}

void main_loop_wake(struct main_loop *loop)
{
    if (!loop->pool->spin)
        sem_post(&loop->doorbell);
}

bool main_loop_stop(struct main_loop *loop)
{
    if (!loop->started)
        return true;
    loop->stopping = true;
    sem_post(&loop->doorbell);
    /* In steps, so that a pause of the whole process costs only one. */
    for (unsigned tenth = 0; tenth < STOP_TENTHS; tenth++) {
        const nanos end = clock_read(CLOCK_MONOTONIC) + SECOND / 10;
        const struct timespec until = {.tv_sec = end / SECOND, .tv_nsec = end % SECOND};
        if (!pthread_clockjoin_np(loop->thread, NULL, CLOCK_MONOTONIC, &until))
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

void main_loop_destroy(struct main_loop *loop)
{
    free_transfer_ring(loop->handed_over);
    free_transfer_ring(loop->to_send);
    free(loop->events);
    sem_destroy(&loop->doorbell);
    free(loop);
}
