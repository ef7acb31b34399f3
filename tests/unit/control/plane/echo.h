/* A scheduler and calls for testing the plane alone. A call has one flow, and sends each payload
 * that it receives to its peer. A payload that begins with one of these letters does more. */
#pragma once

#include "lib/control/plane/plane.h"
#include "tests/unit/datapath/net/support.h"

enum {
    ECHO_LATCH = 'L', /* its source becomes the peer */
    ECHO_EVENT = 'E', /* it raises an event, which also counts as a spurt until the next one */
    ECHO_QUIET = 'Q', /* it is not sent on */
    ECHO_STALL = 'S', /* the worker stops until echo_resume */
    ECHO_BEAT = 'B',  /* the same, and then the call's timer sends this letter on every turn */
};

enum { ECHO_DSCP = 46 };

/* `remote` may be NULL. Free it with free(). */
struct call *echo_call(const char *name, struct endpoint local, const char *remote);
struct call *echo_add(struct plane *plane, const char *local, const char *remote);
void echo_remove(struct plane *plane, struct call *call);
void echo_resume(void);
extern unsigned calls_destroyed;

/* Starts a live plane; and stops it, checking that every packet and mbuf is accounted for. */
struct plane *echo_start(const struct plane_config *config);
void echo_stop(struct plane *plane);

uint64_t counter_of(struct plane *plane, enum counter counter);
/* The talker's unit is the call's UDP port. It is an emergency if the worker flushes denormals. */
struct plane_call_status answered_status(struct plane *plane, struct call *call);
enum reach reach_of(struct plane *plane, struct call *call);
bool packets_add_up(struct plane *plane);

/* Does the control thread's part for one tick, and fails the test after `deadline`. */
void serve(struct plane *plane, nanos deadline);
extern unsigned events_served;

#define serve_until(plane, condition)                                                              \
    for (const nanos deadline_ = clock_read(CLOCK_MONOTONIC) + 30 * SECOND; !(condition);)         \
    serve(plane, deadline_)
