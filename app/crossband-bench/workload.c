#include "app/crossband-bench/workload.h"

#include "base/memory.h"
#include "lib/control/gateway/gateway.h"
#include "lib/lab/gateway.h"
#include "lib/lab/load/frame_buffer.h"

/* Calls begin within one P25 superframe, so that any stretch has its share of every task. */
#define RAMP (360 * MILLISECOND)
#define LEAD_IN (RAMP + 60 * MILLISECOND)
#define WARM_UP (20 * MILLISECOND) /* brings the calls back into the cache */
#define TIMED (100 * MILLISECOND)
#define PROFILED (60 * MILLISECOND)
#define UNIT_OF_SPEECH (20 * MILLISECOND)
#define BURST_WINDOW (100 * MICROSECOND) /* a worker's shortest sleep */
#define START (1000 * SECOND)

enum { BURST = 32 };

struct workload {
    struct workload_config config;
    struct lab_group *groups;
    struct gateway *gateway;
    struct traffic_generator *generator;
    struct frame_buffer in, out;
    nanos now;
    bool over;
};

nanos workload_duration(unsigned rounds)
{
    return LEAD_IN + rounds * (WARM_UP + TIMED + PROFILED) + 60 * MILLISECOND;
}

static struct config *load_configuration(const struct workload *workload, struct error *error)
{
    char node[64];
    snprintf(node, sizeof(node), "engine = %s\nisa = %s",
             codec_engine_names[workload->config.engine], codec_isa_names[workload->config.isa]);
    const struct lab_gateway_setup setup = {workload->groups, workload->config.calls,
                                            .node_settings = node};
    struct lab_gateway files;
    struct config *config = NULL;
    if (lab_gateway_create(&files, error) && lab_gateway_configure(&files, &setup, error))
        config = config_load(files.config.text, error);
    lab_gateway_destroy(&files);
    return config;
}

static void prepare(struct workload *workload, nanos length)
{
    frame_buffer_clear(&workload->in);
    workload->now += length;
    workload->over = traffic_generator_advance(workload->generator, workload->now) == NEVER;
}

/* All that is timed. Each frame that comes out is copied, as it is into a NIC's ring. */
static void play(struct workload *workload, size_t first, size_t end)
{
    const struct frame_buffer *in = &workload->in;
    while (first < end) {
        struct ethernet_frame burst[BURST];
        const nanos limit = in->frames[first].time + BURST_WINDOW;
        size_t count = 0;
        for (; count < BURST && first < end && in->frames[first].time <= limit; first++)
            burst[count++] = (struct ethernet_frame){in->octets + in->frames[first].offset,
                                                     in->frames[first].size};
        plane_feed(workload->gateway->plane, burst, count, in->frames[first - 1].time);
    }
}

static void deliver(struct workload *workload)
{
    struct frame_buffer *out = &workload->out;
    for (const struct frame_buffer_frame *at = out->frames; at != out->frames + out->count; at++) {
        struct frame frame;
        if (frame_parse(out->octets + at->offset, at->size, CHECKSUMS_VERIFY, &frame) ==
            PACKETS_USED)
            traffic_generator_receive(workload->generator, &frame, at->time);
    }
    frame_buffer_clear(out);
}

static void run_untimed(struct workload *workload, nanos length)
{
    prepare(workload, length);
    play(workload, 0, workload->in.count);
    plane_advance(workload->gateway->plane, workload->now);
    deliver(workload);
}

struct workload *workload_open(const struct workload_config *config, struct error *error)
{
    struct workload *workload = memory_zeroed(sizeof(*workload));
    *workload = (struct workload){*config, traffic_generator_groups(config->calls, config->kind, 1),
                                  .now = START};
    const struct offline_ops plane_ops = {.frame = frame_buffer_add,
                                          .context = &workload->out,
                                          .start = START,
                                          .wall_offset = clock_read(CLOCK_REALTIME) - START};
    const struct traffic_generator_config generator = {.groups = workload->groups,
                                                       .calls = config->calls,
                                                       .corpus = config->corpus,
                                                       .direction = config->direction,
                                                       .ramp = RAMP,
                                                       .duration =
                                                           workload_duration(config->rounds),
                                                       .continuous = true};
    const struct traffic_generator_ops traffic_generator_ops = {frame_buffer_add, &workload->in,
                                                                .mac = scenario_mac};
    struct config *configuration = load_configuration(workload, error);
    workload->gateway = configuration ? gateway_open(configuration, &plane_ops, error) : NULL;
    workload->generator = workload->gateway
                              ? traffic_generator_create(&generator, &traffic_generator_ops, error)
                              : NULL;
    if (!workload->generator) {
        workload_close(workload);
        return NULL;
    }
    traffic_generator_start(workload->generator, START);
    run_untimed(workload, LEAD_IN);
    return workload;
}

void workload_close(struct workload *workload)
{
    if (!workload)
        return;
    gateway_close(workload->gateway);
    traffic_generator_destroy(workload->generator);
    frame_buffer_free(&workload->in);
    frame_buffer_free(&workload->out);
    free(workload->groups);
    free(workload);
}

static size_t frames_before(const struct frame_buffer *buffer, nanos time)
{
    size_t count = 0;
    while (count < buffer->count && buffer->frames[count].time < time)
        count++;
    return count;
}

static double unit_cost(const struct workload *workload, nanos cpu, nanos stretch)
{
    return (double)cpu / MICROSECOND / workload->config.calls * UNIT_OF_SPEECH / (double)stretch;
}

struct round_cost workload_round(struct workload *workload)
{
    const nanos start = workload->now;
    prepare(workload, WARM_UP + TIMED + PROFILED);
    const size_t timed = frames_before(&workload->in, start + WARM_UP);
    const size_t profiled = frames_before(&workload->in, start + WARM_UP + TIMED);
    play(workload, 0, timed);

    const nanos before = clock_read(CLOCK_THREAD_CPUTIME_ID);
    play(workload, timed, profiled);
    const nanos whole = clock_read(CLOCK_THREAD_CPUTIME_ID) - before;

    nanos stages[STAGE_COUNT];
    profile_start();
    play(workload, profiled, workload->in.count);
    profile_stop(stages);
    deliver(workload);

    struct round_cost cost = {.whole = unit_cost(workload, whole, TIMED)};
    for (enum profile_stage stage = 0; stage < STAGE_COUNT; stage++)
        cost.stages[stage] = unit_cost(workload, stages[stage], PROFILED);
    return cost;
}

bool workload_verify(struct workload *workload, struct error *error)
{
    while (!workload->over)
        run_untimed(workload, TIMED);
    const struct load_figures *figures = traffic_generator_conclude(workload->generator);
    struct counters counters = {0};
    plane_read_counters(workload->gateway->plane, &counters);
    if (counters.values[PACKETS_USED] != counters.values[PACKETS_IN] ||
        counters.values[FRAMES_IN] != figures->frames_sent)
        return failure(error, "the gateway dropped some of its input");
    return load_figures_check(figures, error);
}

size_t workload_call_memory(const struct workload *workload)
{
    return call_memory(TAILQ_FIRST(&workload->gateway->calls)->call);
}
