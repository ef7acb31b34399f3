/* Stands in for a call, so that one leg of any type can be tested alone on a virtual clock. */
#pragma once

#include "keys/table/table.h"
#include "lib/datapath/leg/leg.h"
#include "lib/datapath/leg/random.h"

enum { BENCH_LOG_SIZE = 1024 };

struct bench_packet {
    struct flow *flow;
    nanos time;
    size_t size;
    uint8_t octets[FLOW_MAX_PAYLOAD];
};

struct leg_bench {
    struct leg *leg;
    struct call_config config;
    struct key_table *table;
    struct leg_worker worker; /* a test may change `wall_offset` */
    struct random_stream random;
    struct counters counters, worker_counters;
    nanos now, wake_at, last_frame_at;

    enum verdict verdict; /* what `request` answers: VERDICT_GRANTED at first */

    /* What the leg has done. A test may zero the counts. Entry n of a log is at n modulo its size.
     */
    unsigned requests, identifications, releases, answers;
    struct talker talker; /* the latest that was requested or identified */
    enum verdict answer;  /* the latest */
    unsigned arrival_count, packet_count;
    struct arrival arrivals[BENCH_LOG_SIZE];
    struct bench_packet packets[BENCH_LOG_SIZE];

    struct talker outbound_talker;
};

/* Opens and starts the leg, with the keys of config->mcptt.group_id. The table stays the test's. */
struct leg_bench *bench_open(const struct leg_type *type, const struct call_config *config,
                             struct key_table *table);
void bench_close(struct leg_bench *bench);

/* Hands the leg a copy of exactly that size, on its first flow and from that flow's peer. */
enum counter bench_receive(struct leg_bench *bench, const uint8_t *octets, size_t size);
enum counter bench_receive_from(struct leg_bench *bench, struct flow *flow, struct endpoint source,
                                const uint8_t *octets, size_t size);

/* Runs the ticks on the way, and dismisses an inbound spurt once its `hang` has passed. */
void bench_advance(struct leg_bench *bench, nanos duration);

/* An outbound spurt. None of these moves the clock. */
enum verdict bench_begin(struct leg_bench *bench, const struct talker *talker);
bool bench_send(struct leg_bench *bench, const struct coded_frame *frame);
void bench_end(struct leg_bench *bench);

const struct bench_packet *bench_last_packet(const struct leg_bench *bench);
const struct arrival *bench_last_arrival(const struct leg_bench *bench);
