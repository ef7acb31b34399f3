#include <stdlib.h>
#include <sys/mman.h>

#include "base/prefetch.h"
#include "base/secret.h"
#include "lib/datapath/call/internal.h"
#include "lib/datapath/call/pool.h"

/* A worker on the real clock must not wait for the kernel to find a page. */
static bool open_reserve(struct scheduler *scheduler, bool real_time)
{
    void *pages = mmap(NULL, SCHEDULER_RESERVE, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | (real_time ? MAP_POPULATE : 0), -1, 0);
    if (pages == MAP_FAILED)
        return false;
    backlog_stock_init(&scheduler->reserve, pages, SCHEDULER_RESERVE / sizeof(struct backlog_page),
                       NULL);
    return true;
}

struct scheduler *scheduler_create(const struct scheduler_config *config, struct error *error)
{
    struct scheduler *scheduler = aligned_alloc(_Alignof(struct scheduler), sizeof(*scheduler));
    if (scheduler)
        memset(scheduler, 0, sizeof(*scheduler));
    if (!scheduler ||
        (config->limit_load &&
         !admission_calibrate(&scheduler->admission, config->calls->engine, config->calls->isa)) ||
        !open_reserve(scheduler, config->limit_load)) {
        free(scheduler);
        error_set(error, "no memory for a worker's calls");
        return NULL;
    }
    scheduler->ops = config->ops;
    scheduler->shared =
        (struct leg_worker){.counters = config->counters, .random = &scheduler->random};
    scheduler->admission.max_spurts = config->max_spurts;
    scheduler->batcher.ops = call_batcher_ops;
    scheduler->batcher.due = NEVER;
    random_stream_seed(&scheduler->random);
    return scheduler;
}

void scheduler_destroy(struct scheduler *scheduler)
{
    if (scheduler)
        munmap(scheduler->reserve.first, SCHEDULER_RESERVE);
    secret_free(scheduler, sizeof(*scheduler));
}

void scheduler_set_wall_offset(struct scheduler *scheduler, nanos offset)
{
    scheduler->shared.wall_offset = offset;
}

void scheduler_attach(struct scheduler *scheduler, struct call *call, nanos now)
{
    call->scheduler = scheduler;
    backlog_stock_init(&call->stock, call->pages, CALL_PAGES, &scheduler->reserve);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        call_start_leg(call, member_of(call->legs[side]), now);
    call_schedule(call, now);
}

void scheduler_detach(struct scheduler *scheduler, struct call *call, nanos now)
{
    while (call->newest)
        spurt_finish(call, call->newest, VERDICT_SILENT, now);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        call_stop_leg(call, member_of(call->legs[side]), now);
    call->leg_due = NEVER;
    wheel_cancel(&call->timer);
    call->scheduler = NULL;
}

void scheduler_branch(struct call *call, const struct branch_peer *peers, unsigned count, nanos now)
{
    struct leg *leg = call->legs[SIDE_LMR];
    leg->branches = call->branch_memory;
    leg->type->branch(leg, peers, count, now);
    call_schedule(call, now);
}

static void prefetch_leg(const struct call *call, enum side side, bool sending)
{
    const struct leg *leg = call->legs[side];
    __builtin_prefetch(&member_of(leg)->call, 1);
    __builtin_prefetch(&member_of(leg)->counters, 1);
    if (call->prefetch[side])
        call->prefetch[side](leg, sending);
}

/* These two go by a flow's address alone: following its pointers would be two misses in a row. */
static void prefetch_head(const struct flow *flow)
{
    const struct call *call = pool_block_of(flow);
    prefetch_between(call, call->transcoder.encodings + 1);
}

/* For the packet after the one in hand, since a core can wait for only a few dozen lines at once.
 */
static void prefetch_reception(const struct flow *flow)
{
    const struct call *call = *(struct call **)pool_block_of(flow);
    const bool radio = (const void *)flow > (const void *)call->legs[SIDE_LMR];
    if (call->current)
        prefetch_between(&call->current->last_frame, &call->current->playout.backlog.count + 1);
    prefetch_between(call->window, call->window + CACHE_LINE + 1);
    prefetch_leg(call, radio ? SIDE_LMR : SIDE_MCPTT, false);
}

static void receive(const struct datagram *datagram, nanos now)
{
    struct leg *leg = datagram->flow->leg;
    struct call_leg *member = member_of(leg);
    struct call *call = member->call;
    counters_add(leg->counters, PACKETS_IN, 1);
    member->last_packet = now;
    prefetch_leg(call, !member->side, true);

    const enum counter fate =
        member->down ? DROP_SIDE_DOWN : leg->type->receive(leg, datagram, now);
    leg_count(leg, fate, 1);
    if (fate != PACKETS_USED)
        call_report_drop(member, fate, datagram, now);
    call_pump(call, now);
    call_schedule(call, now);
}

void scheduler_receive(struct scheduler *scheduler, const struct datagram *datagrams,
                       unsigned count, nanos now)
{
    for (unsigned i = 0; i < count; i++)
        prefetch_head(datagrams[i].flow);
    if (count)
        prefetch_reception(datagrams[0].flow);
    for (unsigned i = 0; i < count; i++) {
        if (i + 1 < count)
            prefetch_reception(datagrams[i + 1].flow);
        receive(&datagrams[i], now);
        batcher_run_full(&scheduler->batcher, now);
    }
}

static void run_timers(struct scheduler *scheduler, nanos now)
{
    struct wheel_timer *timer;
    while ((timer = wheel_take(&scheduler->wheel, now))) {
        call_tick(CONTAINER_OF(timer, struct call, timer), now);
        batcher_run_full(&scheduler->batcher, now);
    }
}

nanos scheduler_run(struct scheduler *scheduler, nanos now)
{
    batcher_run_due(&scheduler->batcher, now);
    run_timers(scheduler, now);
    const nanos timers = wheel_next(&scheduler->wheel, now);
    return MIN(timers, scheduler->batcher.due);
}

unsigned scheduler_spurts(const struct scheduler *scheduler)
{
    return scheduler->admission.spurts;
}

void scheduler_refuse_spurts(struct scheduler *scheduler, bool refuse)
{
    scheduler->admission.closed = refuse;
}

void scheduler_report_load(struct scheduler *scheduler, nanos busy, nanos elapsed)
{
    admission_measure(&scheduler->admission, &scheduler->batcher, busy, elapsed);
}
