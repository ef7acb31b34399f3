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

struct scenario {
    struct scenario_config config;
    struct lab_group *groups;
    struct gateway *gateway;
    struct crowd *crowd;
    struct reel in, out;
    nanos now;
    bool over;
};

nanos scenario_duration(unsigned rounds)
{
    return LEAD_IN + rounds * (WARM_UP + TIMED + PROFILED) + 60 * MILLISECOND;
}

static struct config *load_configuration(const struct scenario *scenario, struct error *error)
{
    char node[64];
    snprintf(node, sizeof(node), "engine = %s\nisa = %s",
             codec_engine_names[scenario->config.engine], codec_isa_names[scenario->config.isa]);
    const struct lab_gateway_setup setup = {scenario->groups, scenario->config.calls,
                                            .node_settings = node};
    struct lab_gateway files;
    struct config *config = NULL;
    if (lab_gateway_create(&files, error) && lab_gateway_configure(&files, &setup, error))
        config = config_load(files.config.text, error);
    lab_gateway_destroy(&files);
    return config;
}

static void prepare(struct scenario *scenario, nanos length)
{
    reel_clear(&scenario->in);
    scenario->now += length;
    scenario->over = crowd_advance(scenario->crowd, scenario->now) == NEVER;
}

/* All that is timed. Each frame that comes out is copied, as it is into a NIC's ring. */
static void play(struct scenario *scenario, size_t first, size_t end)
{
    const struct reel *in = &scenario->in;
    while (first < end) {
        struct wire_frame burst[BURST];
        const nanos limit = in->frames[first].time + BURST_WINDOW;
        size_t count = 0;
        for (; count < BURST && first < end && in->frames[first].time <= limit; first++)
            burst[count++] =
                (struct wire_frame){in->octets + in->frames[first].offset, in->frames[first].size};
        plane_feed(scenario->gateway->plane, burst, count, in->frames[first - 1].time);
    }
}

static void deliver(struct scenario *scenario)
{
    struct reel *out = &scenario->out;
    for (const struct reel_frame *at = out->frames; at != out->frames + out->count; at++) {
        struct frame frame;
        if (frame_parse(out->octets + at->offset, at->size, CHECKSUMS_VERIFY, &frame) ==
            PACKETS_USED)
            crowd_receive(scenario->crowd, &frame, at->time);
    }
    reel_clear(out);
}

static void run_untimed(struct scenario *scenario, nanos length)
{
    prepare(scenario, length);
    play(scenario, 0, scenario->in.count);
    plane_advance(scenario->gateway->plane, scenario->now);
    deliver(scenario);
}

struct scenario *scenario_open(const struct scenario_config *config, struct error *error)
{
    struct scenario *scenario = memory_zeroed(sizeof(*scenario));
    *scenario =
        (struct scenario){*config, crowd_groups(config->calls, config->kind, 1), .now = START};
    const struct offline_host plane_host = {.frame = reel_add,
                                            .context = &scenario->out,
                                            .start = START,
                                            .wall_offset = clock_read(CLOCK_REALTIME) - START};
    const struct crowd_config crowd = {.groups = scenario->groups,
                                       .calls = config->calls,
                                       .corpus = config->corpus,
                                       .direction = config->direction,
                                       .ramp = RAMP,
                                       .duration = scenario_duration(config->rounds),
                                       .continuous = true};
    const struct crowd_host crowd_host = {reel_add, &scenario->in, .mac = scene_mac};
    struct config *configuration = load_configuration(scenario, error);
    scenario->gateway = configuration ? gateway_open(configuration, &plane_host, error) : NULL;
    scenario->crowd = scenario->gateway ? crowd_create(&crowd, &crowd_host, error) : NULL;
    if (!scenario->crowd) {
        scenario_close(scenario);
        return NULL;
    }
    crowd_start(scenario->crowd, START);
    run_untimed(scenario, LEAD_IN);
    return scenario;
}

void scenario_close(struct scenario *scenario)
{
    if (!scenario)
        return;
    gateway_close(scenario->gateway);
    crowd_destroy(scenario->crowd);
    reel_free(&scenario->in);
    reel_free(&scenario->out);
    free(scenario->groups);
    free(scenario);
}

static size_t frames_before(const struct reel *reel, nanos time)
{
    size_t count = 0;
    while (count < reel->count && reel->frames[count].time < time)
        count++;
    return count;
}

static double unit_cost(const struct scenario *scenario, nanos cpu, nanos stretch)
{
    return (double)cpu / MICROSECOND / scenario->config.calls * UNIT_OF_SPEECH / (double)stretch;
}

struct round_cost scenario_round(struct scenario *scenario)
{
    const nanos start = scenario->now;
    prepare(scenario, WARM_UP + TIMED + PROFILED);
    const size_t timed = frames_before(&scenario->in, start + WARM_UP);
    const size_t profiled = frames_before(&scenario->in, start + WARM_UP + TIMED);
    play(scenario, 0, timed);

    const nanos before = clock_read(CLOCK_THREAD_CPUTIME_ID);
    play(scenario, timed, profiled);
    const nanos whole = clock_read(CLOCK_THREAD_CPUTIME_ID) - before;

    nanos stages[STAGE_COUNT];
    profile_start();
    play(scenario, profiled, scenario->in.count);
    profile_stop(stages);
    deliver(scenario);

    struct round_cost cost = {.whole = unit_cost(scenario, whole, TIMED)};
    for (enum stage stage = 0; stage < STAGE_COUNT; stage++)
        cost.stages[stage] = unit_cost(scenario, stages[stage], PROFILED);
    return cost;
}

bool scenario_verify(struct scenario *scenario, struct error *error)
{
    while (!scenario->over)
        run_untimed(scenario, TIMED);
    const struct load_figures *figures = crowd_conclude(scenario->crowd);
    struct counters counters = {0};
    plane_read_counters(scenario->gateway->plane, &counters);
    if (counters.values[PACKETS_USED] != counters.values[PACKETS_IN] ||
        counters.values[FRAMES_IN] != figures->frames_sent)
        return failure(error, "the gateway dropped some of its input");
    return load_figures_check(figures, error);
}

size_t scenario_call_memory(const struct scenario *scenario)
{
    return call_memory(TAILQ_FIRST(&scenario->gateway->calls)->call);
}
