/* One worker's calls, with their timers and codec batches. It knows no DPDK and reads no clock, so
 * that the daemon, a replay and a test all run the same code. After board_create, only its worker
 * may use it. */
#pragma once

#include "lib/datapath/call/call.h"

struct board;

/* Octets that a worker keeps for the frames that wait beyond what their own calls can hold. */
enum { BOARD_RESERVE = 2 << 20 };

struct board_host {
    /* As in struct leg_host. The host counts PACKETS_OUT, or why the packet could not leave, in
     * the worker's counters; the board counts it for the call. */
    uint8_t *(*packet)(void *context, struct flow *flow);
    void (*transmit)(void *context, struct flow *flow, size_t size);
    void (*event)(void *context, const struct call_event *event);
    void *context;
};

struct board_config {
    struct board_host host;
    struct counters *counters; /* the worker's */
    const struct call_context *calls;
    unsigned max_spurts; /* at once; 0 for no fixed limit */
    bool limit_load;     /* refuse spurts that the core could not carry: see board_report_load */
};

struct board *board_create(const struct board_config *config, struct error *error);
void board_destroy(struct board *board);

/* `now` plus the offset is Unix time. */
void board_set_wall_offset(struct board *board, nanos offset);

void board_attach(struct board *board, struct call *call, nanos now);
/* Ends any spurt in good order. Nothing refers to the call afterwards. */
void board_detach(struct board *board, struct call *call, nanos now);

/* Makes these the peers of the call's radio leg. */
void board_branch(struct call *call, const struct branch_peer *peers, unsigned count, nanos now);

/* Hands over a burst, which lets the board prefetch. The host has counted PACKETS_IN for the
 * worker; the board counts each packet's fate. Nothing refers to the payloads afterwards. */
void board_receive(struct board *board, const struct datagram *datagrams, unsigned count,
                   nanos now);

/* Runs the timers and the batches that are due. Returns when it next has work, or NEVER. */
nanos board_run(struct board *board, nanos now);

/* Spurts in progress, those still draining included. */
unsigned board_spurts(const struct board *board);

/* For shutting down: spurts in progress finish, and new ones are refused. */
void board_refuse_spurts(struct board *board, bool refuse);

/* About every 50 ms: how much of the time since the last report the worker was busy. */
void board_report_load(struct board *board, nanos busy, nanos elapsed);
