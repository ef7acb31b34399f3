/* What happened in one group, as the far ends and the network saw it. It is all that the judge
 * reads, beside the plan. */
#pragma once

#include "lib/lab/recording.h"
#include "tests/simulation/plan.h"

struct turn_history {
    nanos pressed, began, ended; /* `began` is NEVER if it was not let talk */
    nanos spoken;                /* so much of its speech was sent */
};

/* A time in which something was wrong, or in which a talker had to wait for the one before. */
struct touch {
    nanos from, to;
    nanos delay;   /* that it may add */
    bool loses;    /* speech may be lost, and not only late */
    bool reorders; /* a spurt's first packets may be overtaken, and are then too late */
};

/* A frame's place in its spurt, and when it came. */
struct arrival_time {
    size_t spurt;
    uint32_t index;
    nanos time;
};

struct hearing {
    struct recording recording;
    struct arrival_time *arrivals;
    size_t arrival_count;
    nanos first_rejected; /* a packet in clear, under another key, or unreadable; or NEVER */
};

struct history {
    struct turn_history turns[PLAN_MAX_TURNS];
    struct touch *touches;
    size_t touch_count;
    struct hearing hearings[SIDE_COUNT];
};

void history_touch(struct history *history, struct touch touch);
void history_hear(struct hearing *hearing, enum codec_format format,
                  const struct heard_frame *heard, nanos now);
/* When that side last got a frame, or 0. */
nanos history_last_heard(const struct history *history, enum side side);

/* How late the touches may have made speech that is heard at that time. */
nanos history_backlog(const struct history *history, nanos time);

/* All that the touches in that time may have added. */
nanos history_delays(const struct history *history, nanos from, nanos to);

void history_free(struct history *history);
