/* One kind of call in one direction: a gateway with an offline plane, and the traffic generator
 * that talks through it. The traffic generator works between the timed stretches. */
#pragma once

#include "app/crossband-bench/profile.h"
#include "lib/lab/load/traffic_generator.h"

enum { MAX_ROUNDS = 1000 };

struct workload_config {
    enum lmr_kind kind;
    enum direction direction;
    unsigned calls, rounds;
    enum codec_engine engine;
    enum codec_isa isa;
    const struct corpus *corpus;
};

/* CPU microseconds for 20 ms of one call's speech. */
struct round_cost {
    double whole;               /* from frame in to frame out */
    double stages[STAGE_COUNT]; /* from a stretch of their own, since timing them costs time */
};

/* How long each call talks. */
nanos workload_duration(unsigned rounds);

/* Returns with every call in mid-spurt. */
struct workload *workload_open(const struct workload_config *config, struct error *error);
/* NULL is allowed. */
void workload_close(struct workload *workload);

struct round_cost workload_round(struct workload *workload);

/* After the last round. False unless every frame came out, as speech. */
bool workload_verify(struct workload *workload, struct error *error);

size_t workload_call_memory(const struct workload *workload);
