/* One worker's calls, with their timers and codec batches. It knows no DPDK and reads no clock, so
 * that the daemon, a replay and a test all run the same code. After scheduler_create, only its
 * worker may use it. */
#pragma once

#include "lib/datapath/call/call.h"

struct scheduler;

/* Octets that a worker keeps for the frames that wait beyond what their own calls can hold. */
enum { SCHEDULER_RESERVE = 2 << 20 };

struct scheduler_ops {
    /* As in struct call_ops. The worker counts PACKETS_OUT, or why the packet could not leave, in
     * the worker's counters; the scheduler counts it for the call. */
    uint8_t *(*packet)(void *context, struct flow *flow);
    void (*transmit)(void *context, struct flow *flow, size_t size);
    void (*event)(void *context, const struct call_event *event);
    void *context;
};

struct scheduler_config {
    struct scheduler_ops ops;
    struct counters *counters; /* the worker's */
    const struct call_context *calls;
    unsigned max_spurts; /* at once; 0 for no fixed limit */
    bool limit_load; /* refuse spurts that the core could not carry: see scheduler_report_load */
};

struct scheduler *scheduler_create(const struct scheduler_config *config, struct error *error);
void scheduler_destroy(struct scheduler *scheduler);

/* `now` plus the offset is Unix time. */
void scheduler_set_wall_offset(struct scheduler *scheduler, nanos offset);

void scheduler_attach(struct scheduler *scheduler, struct call *call, nanos now);
/* Ends any spurt in good order. Nothing refers to the call afterwards. */
void scheduler_detach(struct scheduler *scheduler, struct call *call, nanos now);

/* Makes these the peers of the call's radio leg. */
void scheduler_branch(struct call *call, const struct branch_peer *peers, unsigned count,
                      nanos now);

/* Hands over a burst, which lets the scheduler prefetch. The worker has counted PACKETS_IN for the
 * worker; the scheduler counts each packet's fate. Nothing refers to the payloads afterwards. */
void scheduler_receive(struct scheduler *scheduler, const struct datagram *datagrams,
                       unsigned count, nanos now);

/* Runs the timers and the batches that are due. Returns when it next has work, or NEVER. */
nanos scheduler_run(struct scheduler *scheduler, nanos now);

/* Spurts in progress, those still draining included. */
unsigned scheduler_spurts(const struct scheduler *scheduler);

/* For shutting down: spurts in progress finish, and new ones are refused. */
void scheduler_refuse_spurts(struct scheduler *scheduler, bool refuse);

/* About every 50 ms: how much of the time since the last report the worker was busy. */
void scheduler_report_load(struct scheduler *scheduler, nanos busy, nanos elapsed);
