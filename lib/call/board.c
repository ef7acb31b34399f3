#include <stdlib.h>

#include "base/secret.h"
#include "lib/call/internal.h"

struct board *board_create(const struct board_config *config, struct error *error)
{
    struct board *board = aligned_alloc(_Alignof(struct board), sizeof(*board));
    if (board)
        memset(board, 0, sizeof(*board));
    if (!board ||
        (config->limit_load &&
         !admission_calibrate(&board->admission, config->calls->engine, config->calls->isa))) {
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
    secret_free(board, sizeof(*board));
}

void board_set_wall_offset(struct board *board, nanos offset)
{
    board->shared.wall_offset = offset;
}

void board_attach(struct board *board, struct call *call, nanos now)
{
    call->board = board;
    for (enum side side = 0; side < SIDE_COUNT; side++)
        call->legs[side]->worker = &board->shared;
    for (enum side side = 0; side < SIDE_COUNT; side++)
        if (call->legs[side]->type->start)
            call->legs[side]->type->start(call->legs[side], now);
    call_schedule(call, now);
}

void board_detach(struct board *board, struct call *call, nanos now)
{
    if (call->next)
        spurt_finish(call, call->next, VERDICT_SILENT, now);
    if (call->current)
        spurt_finish(call, call->current, VERDICT_SILENT, now);
    for (enum side side = 0; side < SIDE_COUNT; side++) {
        if (call->legs[side]->type->stop)
            call->legs[side]->type->stop(call->legs[side], now);
        call->leg_due[side] = NEVER;
    }
    wheel_cancel(&call->timer);
    call->board = NULL;
}

/* Each pass follows one more pointer, which the pass before has fetched. */
static void prefetch_burst(const struct datagram *datagrams, unsigned count)
{
    for (unsigned i = 0; i < count; i++)
        prefetch_range(datagrams[i].flow->leg, sizeof(struct leg));
    for (unsigned i = 0; i < count; i++) {
        const struct leg *leg = datagrams[i].flow->leg;
        prefetch_range(leg, leg->type->receive_size);
        prefetch_range(leg->counters, CACHE_LINE);
        prefetch_range(call_of(leg), offsetof(struct call, transcoder.chains));
    }
    for (unsigned i = 0; i < count; i++) {
        const struct spurt *spurt = call_of(datagrams[i].flow->leg)->current;
        if (spurt)
            prefetch_range(&spurt->last_frame, offsetof(struct spurt, playout.slots) + CACHE_LINE -
                                                   offsetof(struct spurt, last_frame));
    }
}

static void receive(const struct datagram *datagram, nanos now)
{
    struct leg *leg = datagram->flow->leg;
    struct call *call = call_of(leg);
    const enum side side = side_of(leg);
    const struct leg *other = call->legs[!side];
    prefetch_range(other, other->type->send_size);
    counters_add(leg->counters, PACKETS_IN, 1);
    call->last_packet[side] = now;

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
    prefetch_burst(datagrams, count);
    for (unsigned i = 0; i < count; i++) {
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
