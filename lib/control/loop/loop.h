/* The control thread's event loop. It runs on sofia-sip's, so that SIP can share the thread.
 * Only loop_post may be called from another. */
#pragma once

#include <poll.h>
#include <sys/queue.h>

#include "base/clock.h"
#include "base/error.h"

struct loop;
struct su_root_s;
struct work_queue;

typedef void loop_function(void *context);

struct loop *loop_create(struct error *error);
/* Calls loop_settle first. */
void loop_destroy(struct loop *loop);

/* Until loop_stop. It may be run again afterwards. */
void loop_run(struct loop *loop);
void loop_stop(struct loop *loop);

struct su_root_s *loop_root(struct loop *loop);

/* Its owner sets `ready` and `context`. Events are poll(2)'s. */
struct watch {
    void (*ready)(void *context, int events);
    void *context;
    struct loop *loop; /* NULL while it is stopped */
    int fd, index;
};

bool loop_watch_start(struct loop *loop, struct watch *watch, int fd, int events);
void loop_watch_change(struct watch *watch, int events);
/* Leaves the descriptor open. Harmless if it is stopped, and allowed inside `ready`. */
void loop_watch_stop(struct watch *watch);

/* Its owner sets `fire` and `context`. It fires once for each start. */
struct timer {
    loop_function *fire;
    void *context;
    struct loop *loop; /* NULL while it is stopped */
    nanos due;
    uint64_t serial; /* these two are the heap's */
    size_t place;
};

/* Starting a running timer moves it. */
void loop_timer_start(struct loop *loop, struct timer *timer, nanos delay);
void loop_timer_stop(struct timer *timer);

/* From any thread but a worker: the control thread will call the function, in order of posting. */
void loop_post(struct loop *loop, loop_function *function, void *context);

/* A shared queue (see work.h) for services that have one job at a time, which must run even while
 * the daemon stops. It never gives a job up. */
struct work_queue *loop_work_queue(struct loop *loop);

/* Drains that queue and runs what has been posted, until nothing is left of either. */
void loop_settle(struct loop *loop);
