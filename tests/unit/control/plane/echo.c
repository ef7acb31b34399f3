#include "tests/unit/control/plane/echo.h"

#include <poll.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <xmmintrin.h>

#include "lib/datapath/call/scheduler.h"

struct call {
    struct flow flow;
    struct board *board;
    struct call_config config;
};

struct board {
    struct board_config config;
    unsigned spurts;
    bool refusing;
    struct flow *beating;
};

static atomic_uint resumptions;
unsigned events_served, calls_destroyed;

const struct call_config *call_configuration(const struct call *call)
{
    return &call->config;
}

unsigned call_flows(struct call *call, struct flow *flows[CALL_MAX_FLOWS])
{
    flows[0] = &call->flow;
    return 1;
}

void call_destroy(struct call *call)
{
    if (call->board)
        abort(); /* its worker has not let go of it */
    calls_destroyed++;
    free(call);
}

void call_redirect(struct call *call, const struct call_config *config)
{
    call->flow.remote = config->mcptt.remote;
    call->flow.rerouted = true;
}

bool call_prepare_branches(struct call *call)
{
    return false;
}

struct flow *call_branches(const struct call *call)
{
    return NULL;
}

void call_read_status(const struct call *call, nanos now, struct call_status *status)
{
    *status = (struct call_status){.talker.unit = call->flow.local.port,
                                   .talker.emergency = _MM_GET_FLUSH_ZERO_MODE()};
}

struct board *board_create(const struct board_config *config, struct error *error)
{
    struct board *board = malloc(sizeof(*board));
    *board = (struct board){.config = *config};
    return board;
}

void board_destroy(struct board *board)
{
    free(board);
}

void board_attach(struct board *board, struct call *call, nanos now)
{
    call->board = board;
}

void board_detach(struct board *board, struct call *call, nanos now)
{
    if (call->board != board)
        abort();
    call->board = NULL;
    if (board->beating == &call->flow)
        board->beating = NULL;
}

static void obey(struct board *board, const struct datagram *datagram)
{
    const struct board_host *host = &board->config.host;
    const uint8_t letter = datagram->size ? datagram->payload[0] : 0;
    if (letter == ECHO_LATCH) {
        datagram->flow->remote = (struct endpoint){datagram->source, datagram->source_port};
        datagram->flow->rerouted = true;
    } else if (letter == ECHO_EVENT) {
        board->spurts = !board->spurts && !board->refusing;
        host->event(host->context, &(struct call_event){0});
    } else if (letter == ECHO_STALL || letter == ECHO_BEAT) {
        if (letter == ECHO_BEAT)
            board->beating = datagram->flow;
        for (const unsigned before = resumptions; resumptions == before;)
            usleep(1000);
    }
}

void board_receive(struct board *board, const struct datagram *datagrams, unsigned count, nanos now)
{
    const struct board_host *host = &board->config.host;
    for (const struct datagram *datagram = datagrams; datagram < datagrams + count; datagram++) {
        if (CONTAINER_OF(datagram->flow, struct call, flow)->board != board)
            abort(); /* on the wrong worker, or after its removal */
        obey(board, datagram);
        if (datagram->size && datagram->payload[0] == ECHO_QUIET)
            continue;
        memcpy(host->packet(host->context, datagram->flow), datagram->payload, datagram->size);
        host->transmit(host->context, datagram->flow, datagram->size);
    }
    counters_add(board->config.counters, PACKETS_USED, count);
}

nanos board_run(struct board *board, nanos now)
{
    const struct board_host *host = &board->config.host;
    if (board->beating) {
        *host->packet(host->context, board->beating) = ECHO_BEAT;
        host->transmit(host->context, board->beating, 1);
    }
    return NEVER;
}

void board_branch(struct call *call, const struct branch_peer *peers, unsigned count, nanos now)
{
    fail_msg("an echo has no branches");
}

unsigned board_spurts(const struct board *board)
{
    return board->spurts;
}

void board_refuse_spurts(struct board *board, bool refuse)
{
    board->refusing = refuse;
}

void board_set_wall_offset(struct board *board, nanos offset)
{
}

void board_report_load(struct board *board, nanos busy, nanos elapsed)
{
}

struct call *echo_call(const char *name, struct endpoint local, const char *remote)
{
    struct call *call = calloc(1, sizeof(*call));
    call->flow = (struct flow){.local = local, .dscp = ECHO_DSCP};
    if (remote)
        call->flow.remote = endpoint_of(remote);
    snprintf(call->config.name, sizeof(call->config.name), "%s", name);
    return call;
}

struct call *echo_add(struct plane *plane, const char *local, const char *remote)
{
    struct call *call = echo_call("first", endpoint_of(local), remote);
    struct error error;
    if (!plane_add_call(plane, call, &error))
        fail_msg("%s", error.text);
    return call;
}

void echo_remove(struct plane *plane, struct call *call)
{
    plane_remove_calls(plane, &call, 1);
    plane_destroy_call(plane, call);
}

void echo_resume(void)
{
    resumptions++;
}

uint64_t counter_of(struct plane *plane, enum counter counter)
{
    struct counters counters;
    plane_read_counters(plane, &counters);
    return counters_read(&counters, counter);
}

struct plane_call_status answered_status(struct plane *plane, struct call *call)
{
    struct plane_call_status status;
    serve_until(plane, (plane_read_calls(plane, &call, 1, &status), !status.unanswered));
    return status;
}

enum reach reach_of(struct plane *plane, struct call *call)
{
    return answered_status(plane, call).reach;
}

bool packets_add_up(struct plane *plane)
{
    struct counters counters;
    plane_read_counters(plane, &counters);
    uint64_t fates = counters.values[PACKETS_USED];
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        fates += counter_is_drop(counter) ? counters.values[counter] : 0;
    return fates == counters.values[PACKETS_IN];
}

void serve(struct plane *plane, nanos deadline)
{
    if (clock_read(CLOCK_MONOTONIC) > deadline) {
        for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
            if (counter_of(plane, counter))
                print_error("%s %lu\n", counter_name(counter), counter_of(plane, counter));
        fail_msg("waited in vain");
    }
    poll(&(struct pollfd){.fd = plane_descriptor(plane), .events = POLLIN}, 1, 1000);
    for (struct call_event event; plane_next_event(plane, &event);)
        events_served++;
}
