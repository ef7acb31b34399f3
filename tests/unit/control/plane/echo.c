#include "tests/unit/control/plane/echo.h"

#include <poll.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
#include <xmmintrin.h>

#include "lib/datapath/call/link.h"
#include "lib/datapath/call/scheduler.h"

struct call {
    struct flow flow;
    struct scheduler *scheduler;
    struct call_config config;
};

struct scheduler {
    struct scheduler_config config;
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
    if (call->scheduler)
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

/* An echo has no links. */
unsigned link_flows(struct link *link, struct flow *flows[CALL_MAX_FLOWS])
{
    abort();
}

void link_attach(struct link *link, nanos now)
{
    abort();
}

void link_detach(struct link *link, nanos now)
{
    abort();
}

void link_destroy(struct link *link)
{
    abort();
}

void call_read_status(const struct call *call, nanos now, struct call_status *status)
{
    *status = (struct call_status){.talker.unit = call->flow.local.port,
                                   .talker.emergency = _MM_GET_FLUSH_ZERO_MODE()};
}

struct scheduler *scheduler_create(const struct scheduler_config *config, struct error *error)
{
    struct scheduler *scheduler = malloc(sizeof(*scheduler));
    *scheduler = (struct scheduler){.config = *config};
    return scheduler;
}

void scheduler_destroy(struct scheduler *scheduler)
{
    free(scheduler);
}

void scheduler_attach(struct scheduler *scheduler, struct call *call, nanos now)
{
    call->scheduler = scheduler;
}

void scheduler_detach(struct scheduler *scheduler, struct call *call, nanos now)
{
    if (call->scheduler != scheduler)
        abort();
    call->scheduler = NULL;
    if (scheduler->beating == &call->flow)
        scheduler->beating = NULL;
}

static void obey(struct scheduler *scheduler, const struct datagram *datagram)
{
    const struct scheduler_ops *ops = &scheduler->config.ops;
    const uint8_t letter = datagram->size ? datagram->payload[0] : 0;
    if (letter == ECHO_LATCH) {
        datagram->flow->remote = (struct endpoint){datagram->source, datagram->source_port};
        datagram->flow->rerouted = true;
    } else if (letter == ECHO_EVENT) {
        scheduler->spurts = !scheduler->spurts && !scheduler->refusing;
        ops->event(ops->context, &(struct call_event){0});
    } else if (letter == ECHO_STALL || letter == ECHO_BEAT) {
        if (letter == ECHO_BEAT)
            scheduler->beating = datagram->flow;
        for (const unsigned before = resumptions; resumptions == before;)
            usleep(1000);
    }
}

void scheduler_receive(struct scheduler *scheduler, const struct datagram *datagrams,
                       unsigned count, nanos now)
{
    const struct scheduler_ops *ops = &scheduler->config.ops;
    for (const struct datagram *datagram = datagrams; datagram < datagrams + count; datagram++) {
        if (CONTAINER_OF(datagram->flow, struct call, flow)->scheduler != scheduler)
            abort(); /* on the wrong worker, or after its removal */
        obey(scheduler, datagram);
        if (datagram->size && datagram->payload[0] == ECHO_QUIET)
            continue;
        memcpy(ops->packet(ops->context, datagram->flow), datagram->payload, datagram->size);
        ops->transmit(ops->context, datagram->flow, datagram->size);
    }
    counters_add(scheduler->config.counters, PACKETS_USED, count);
}

nanos scheduler_run(struct scheduler *scheduler, nanos now)
{
    const struct scheduler_ops *ops = &scheduler->config.ops;
    if (scheduler->beating) {
        *ops->packet(ops->context, scheduler->beating) = ECHO_BEAT;
        ops->transmit(ops->context, scheduler->beating, 1);
    }
    return NEVER;
}

void scheduler_branch(struct call *call, const struct branch_peer *peers, unsigned count, nanos now)
{
    fail_msg("an echo has no branches");
}

unsigned scheduler_spurts(const struct scheduler *scheduler)
{
    return scheduler->spurts;
}

void scheduler_refuse_spurts(struct scheduler *scheduler, bool refuse)
{
    scheduler->refusing = refuse;
}

void scheduler_set_wall_offset(struct scheduler *scheduler, nanos offset)
{
}

void scheduler_report_load(struct scheduler *scheduler, nanos busy, nanos elapsed)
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
    if (!plane_change_calls(plane, NULL, 0, &call, 1, &error))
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
