/* Plays a plan against the whole daemon, on a virtual clock. */
#pragma once

#include "tests/simulation/history.h"

/* A fault that is no part of the plan, and that the judge must therefore report. */
enum sabotage {
    SABOTAGE_NONE,
    SABOTAGE_LOSS,    /* the gateway misses every fourth second of what it is sent */
    SABOTAGE_DELAY,   /* all that it sends is a second late */
    SABOTAGE_CLEAR,   /* it has no radio keys, and sends in clear */
    SABOTAGE_CROSSED, /* the first two groups are each heard in the other */
};

struct simulation_options {
    bool verbose;             /* prints each turn as it begins, and the gateway's events */
    const char *capture_path; /* for every packet at the gateway's port; or NULL */
    enum sabotage sabotage;
};

/* Makes secret_random, and so every key, SSRC and MI, follow from the seed. For a run to be
 * repeatable it must be the first in its process. */
void simulation_seed(uint32_t seed);

/* Fills one history for each group, with times from the start. False if the daemon would not
 * start, or gave a wrong answer to a reload. */
bool simulation_run(const struct plan *plan, const struct simulation_options *options,
                    struct history *histories, struct error *error);
