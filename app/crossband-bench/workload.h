/* One kind of call in one direction: a gateway with an offline plane, and the crowd that talks
 * through it. The crowd works between the timed stretches. */
#pragma once

#include "app/crossband-bench/profile.h"
#include "lib/lab/load/traffic_generator.h"

enum { MAX_ROUNDS = 1000 };

struct scenario_config {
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
nanos scenario_duration(unsigned rounds);

/* Returns with every call in mid-spurt. */
struct scenario *scenario_open(const struct scenario_config *config, struct error *error);
/* NULL is allowed. */
void scenario_close(struct scenario *scenario);

struct round_cost scenario_round(struct scenario *scenario);

/* After the last round. False unless every frame came out, as speech. */
bool scenario_verify(struct scenario *scenario, struct error *error);

size_t scenario_call_memory(const struct scenario *scenario);
