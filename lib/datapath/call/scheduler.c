#include <stdlib.h>
#include <sys/mman.h>

#include "base/prefetch.h"
#include "base/secret.h"
#include "lib/datapath/call/internal.h"
#include "lib/datapath/call/pool.h"

/* A worker on the real clock must not wait for the kernel to find a page. */
static bool open_reserve(struct board *board, bool real_time)
{
    void *pages = mmap(NULL, BOARD_RESERVE, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | (real_time ? MAP_POPULATE : 0), -1, 0);
    if (pages == MAP_FAILED)
        return false;
    page_stock_init(&board->reserve, pages, BOARD_RESERVE / sizeof(struct backlog_page), NULL);
    return true;
}

struct board *board_create(const struct board_config *config, struct error *error)
{
    struct board *board = aligned_alloc(_Alignof(struct board), sizeof(*board));
    if (board)
        memset(board, 0, sizeof(*board));
    if (!board ||
        (config->limit_load &&
         !admission_calibrate(&board->admission, config->calls->engine, config->calls->isa)) ||
        !open_reserve(board, config->limit_load)) {
        free(board);
        error_set(error, "no memory for a worker's calls");
        return NULL;
    }
    board->host = config->host;
    board->shared = (struct leg_worker){.counters = config->counters, .random = &board->random};
    board->admission.max_spurts = config->max_spurts;
    board->batcher.finished = call_frame_finished;
    board->batcher.due = NEVER;
    random_stream_seed(&board->random);
    return board;
}

void board_destroy(struct board *board)
{
    if (board)
        munmap(board->reserve.first, BOARD_RESERVE);
    secret_free(board, sizeof(*board));
}

void board_set_wall_offset(struct board *board, nanos offset)
{
    board->shared.wall_offset = offset;
}

void board_attach(struct board *board, struct call *call, nanos now)
{
    call->board = board;
    page_stock_init(&call->stock, call->pages, CALL_PAGES, &board->reserve);
    for (enum side side = 0; side < SIDE_COUNT; side++)
        call->legs[side]->worker = &board->shared;
    for (enum side side = 0; side < SIDE_COUNT; side++)
        if (call->legs[side]->type->start)
            call->legs[side]->type->start(call->legs[side], now);
    call_schedule(call, now);
}

void board_detach(struct board *board, struct call *call, nanos now)
{
    while (call->newest)
        spurt_finish(call, call->newest, VERDICT_SILENT, now);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        if (call->legs[side]->type->stop)
            call->legs[side]->type->stop(call->legs[side], now);
        call->leg_due[side] = NEVER;
    }
    wheel_cancel(&call->timer);
    call->board = NULL;
}

void board_branch(struct call *call, const struct branch_peer *peers, unsigned count, nanos now)
{
    struct leg *leg = call->legs[SIDE_LMR];
    leg->branches = call->branch_memory;
    leg->type->branch(leg, peers, count, now);
    call_schedule(call, now);
}

static void prefetch_leg(const struct call *call, enum side side, bool sending)
{
    const struct leg *leg = call->legs[side];
    __builtin_prefetch(&call->parties[side].counters, 1);
    if (call->prefetch[side])
        call->prefetch[side](leg, sending);
}

/* These two go by a flow's address alone: following its pointers would be two misses in a row. */
static void prefetch_head(const struct flow *flow)
{
    const struct call *call = pool_block_of(flow);
    prefetch_between(call, call->transcoder.chains);
}

/* For the packet after the one in hand, since a core can wait for only a few dozen lines at once.
 */
static void prefetch_reception(const struct flow *flow)
{
    const struct call *call = pool_block_of(flow);
    const bool radio = (const void *)flow > (const void *)call->legs[SIDE_LMR];
    if (call->current)
        prefetch_between(&call->current->last_frame, &call->current->playout.backlog.count + 1);
    prefetch_between(call->window, call->window + CACHE_LINE);
    prefetch_leg(call, radio ? SIDE_LMR : SIDE_MCPTT, false);
}

static void receive(const struct datagram *datagram, nanos now)
{
    struct leg *leg = datagram->flow->leg;
    struct call *call = call_of(leg);
    const enum side side = side_of(leg);
    counters_add(leg->counters, PACKETS_IN, 1);
    call->last_packet[side] = now;
    prefetch_leg(call, !side, true);

    const enum counter fate =
        call->down[side] ? DROP_SIDE_DOWN : leg->type->receive(leg, datagram, now);
    leg_count(leg, fate, 1);
    if (fate != PACKETS_USED)
        report_drop(call, side, fate, datagram, now);
    call_pump(call, now);
    call_schedule(call, now);
}

void board_receive(struct board *board, const struct datagram *datagrams, unsigned count, nanos now)
{
    for (unsigned i = 0; i < count; i++)
        prefetch_head(datagrams[i].flow);
    if (count)
        prefetch_reception(datagrams[0].flow);
    for (unsigned i = 0; i < count; i++) {
        if (i + 1 < count)
            prefetch_reception(datagrams[i + 1].flow);
        receive(&datagrams[i], now);
        batcher_run_full(&board->batcher, now);
    }
}

static void run_timers(struct board *board, nanos now)
{
    struct wheel_timer *timer;
    while ((timer = wheel_take(&board->wheel, now))) {
        call_tick(CONTAINER_OF(timer, struct call, timer), now);
        batcher_run_full(&board->batcher, now);
    }
}

nanos board_run(struct board *board, nanos now)
{
    batcher_run_due(&board->batcher, now);
    run_timers(board, now);
    const nanos timers = wheel_next(&board->wheel, now);
    return MIN(timers, board->batcher.due);
}

unsigned board_spurts(const struct board *board)
{
    return board->admission.spurts;
}

void board_refuse_spurts(struct board *board, bool refuse)
{
    board->admission.closed = refuse;
}

void board_report_load(struct board *board, nanos busy, nanos elapsed)
{
    admission_measure(&board->admission, &board->batcher, busy, elapsed);
}
