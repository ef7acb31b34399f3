#include "tests/support/leg_bench.h"

#include <stdlib.h>

#include "tests/support/testing.h"

#define START_OF_2026 (1767225600 * SECOND)

static struct leg_bench *bench_of(const struct leg *leg)
{
    return CONTAINER_OF(leg->worker, struct leg_bench, worker);
}

static enum verdict on_request(struct leg *leg, const struct talker *talker, nanos now)
{
    struct leg_bench *bench = bench_of(leg);
    bench->requests++;
    bench->talker = *talker;
    bench->last_frame_at = now;
    leg->inbound = verdict_accepts(bench->verdict);
    return bench->verdict;
}

static void on_identify(struct leg *leg, const struct talker *talker, nanos now)
{
    bench_of(leg)->identifications++;
    bench_of(leg)->talker = *talker;
}

static enum counter on_frame(struct leg *leg, const struct arrival *arrival, nanos now)
{
    struct leg_bench *bench = bench_of(leg);
    assert_true(leg->inbound);
    bench->arrivals[bench->arrival_count++ % BENCH_LOG_SIZE] = *arrival;
    bench->last_frame_at = now;
    return PACKETS_USED;
}

static void on_release(struct leg *leg, nanos now)
{
    bench_of(leg)->releases++;
    leg->inbound = false;
}

static void on_answer(struct leg *leg, enum verdict verdict, nanos now)
{
    bench_of(leg)->answers++;
    bench_of(leg)->answer = verdict;
    leg->outbound &= verdict_accepts(verdict);
}

static uint8_t *on_packet(struct flow *flow)
{
    struct leg_bench *bench = bench_of(flow->leg);
    return bench->packets[bench->packet_count % BENCH_LOG_SIZE].octets;
}

static void on_transmit(struct flow *flow, size_t size)
{
    struct leg_bench *bench = bench_of(flow->leg);
    struct bench_packet *packet = &bench->packets[bench->packet_count++ % BENCH_LOG_SIZE];
    assert_true(size <= FLOW_MAX_PAYLOAD);
    packet->flow = flow;
    packet->time = bench->now;
    packet->size = size;
}

static void on_wake(struct leg *leg, nanos when)
{
    struct leg_bench *bench = bench_of(leg);
    bench->wake_at = MIN(bench->wake_at, when);
}

static const struct call_ops ops = {
    .request = on_request,
    .identify = on_identify,
    .frame = on_frame,
    .release = on_release,
    .answer = on_answer,
    .packet = on_packet,
    .transmit = on_transmit,
    .wake = on_wake,
};

struct leg_bench *bench_open(const struct leg_type *type, const struct call_config *config,
                             struct key_table *table)
{
    struct leg_bench *bench = calloc(1, sizeof(*bench));
    struct leg *leg = aligned_alloc(CACHE_LINE, ROUND_UP(type->size, CACHE_LINE));
    memset(leg, 0, type->size);
    bench->leg = leg;
    bench->config = *config;
    bench->table = table;
    bench->now = SECOND;
    bench->wake_at = NEVER;
    random_stream_seed(&bench->random);
    bench->worker = (struct leg_worker){.counters = &bench->worker_counters,
                                        .wall_offset = START_OF_2026 - bench->now,
                                        .random = &bench->random};
    *leg = (struct leg){.type = type,
                        .ops = &ops,
                        .config = &bench->config,
                        .keys = key_table_hold_group(table, config->mcptt.group_id),
                        .counters = &bench->counters};
    struct error error;
    if (!type->open(leg, &error))
        fail_msg("%s", error.text);
    leg->worker = &bench->worker;
    if (type->start)
        type->start(leg, bench->now);
    return bench;
}

void bench_close(struct leg_bench *bench)
{
    struct leg *leg = bench->leg;
    if (leg->type->stop)
        leg->type->stop(leg, bench->now);
    if (leg->type->close)
        leg->type->close(leg);
    key_table_release_group(bench->table, leg->keys);
    free(leg);
    free(bench);
}

enum counter bench_receive_from(struct leg_bench *bench, struct flow *flow, struct endpoint source,
                                const uint8_t *octets, size_t size)
{
    /* On the heap, so that a sanitizer sees a read past either end. */
    const struct datagram datagram = {.flow = flow,
                                      .source = source.ip,
                                      .source_port = source.port,
                                      .size = (uint16_t)size,
                                      .payload = memcpy(malloc(MAX(size, 1)), octets, size)};
    const enum counter fate = bench->leg->type->receive(bench->leg, &datagram, bench->now);
    free(datagram.payload);
    assert_true(fate == PACKETS_USED || counter_is_drop(fate));
    leg_count(bench->leg, fate, 1);
    return fate;
}

enum counter bench_receive(struct leg_bench *bench, const uint8_t *octets, size_t size)
{
    struct flow *flow = bench->leg->flows[0];
    return bench_receive_from(bench, flow, flow->remote, octets, size);
}

void bench_advance(struct leg_bench *bench, nanos duration)
{
    struct leg *leg = bench->leg;
    const nanos end = bench->now + duration;
    for (;;) {
        const nanos silent_at =
            leg->inbound && leg->hang != NEVER ? bench->last_frame_at + leg->hang : NEVER;
        const nanos next = MIN(silent_at, bench->wake_at);
        if (next > end)
            break;
        bench->now = MAX(bench->now, next);
        if (next == silent_at) {
            leg->inbound = false;
            if (leg->type->dismiss)
                leg->type->dismiss(leg, VERDICT_SILENT, bench->now);
        } else {
            bench->wake_at = NEVER;
            leg->type->tick(leg, bench->now);
        }
    }
    bench->now = end;
}

enum verdict bench_begin(struct leg_bench *bench, const struct talker *talker)
{
    struct leg *leg = bench->leg;
    bench->outbound_talker = *talker;
    const enum verdict verdict = leg->type->begin(leg, &bench->outbound_talker, bench->now);
    leg->outbound = verdict_accepts(verdict);
    return verdict;
}

bool bench_send(struct leg_bench *bench, const struct coded_frame *frame)
{
    assert_true(bench->leg->outbound);
    return bench->leg->type->send(bench->leg, frame, bench->now);
}

void bench_end(struct leg_bench *bench)
{
    bench->leg->type->end(bench->leg, bench->now);
    bench->leg->outbound = false;
}

const struct bench_packet *bench_last_packet(const struct leg_bench *bench)
{
    assert_true(bench->packet_count > 0);
    return &bench->packets[(bench->packet_count - 1) % BENCH_LOG_SIZE];
}

const struct arrival *bench_last_arrival(const struct leg_bench *bench)
{
    assert_true(bench->arrival_count > 0);
    return &bench->arrivals[(bench->arrival_count - 1) % BENCH_LOG_SIZE];
}
