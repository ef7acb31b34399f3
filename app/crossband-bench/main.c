#include <stdlib.h>

#include "app/crossband-bench/report.h"
#include "app/crossband-bench/workload.h"
#include "app/crossband-bench/yardstick.h"
#include "base/log.h"
#include "base/memory.h"
#include "base/options.h"
#include "base/util.h"
#include "lib/datapath/call/scheduler.h"

enum { DEFAULT_CALLS = 1024, REFERENCE_CALLS = 64, DEFAULT_ROUNDS = 8, MIN_CALLS = 16 };

static const char usage[] =
    "usage: crossband-bench [OPTION]... [SPEECH-FOLDER]\n\n"
    "Measures the CPU time for 20 ms of speech, from Ethernet frame in to frame out with both\n"
    "ciphers on, over many different calls. It fails unless all of the speech comes out.\n"
    "Without a folder of WAV files it uses those of pocketsphinx-testdata.\n";

static const struct path {
    const char *name;
    enum lmr_kind kind;
    enum direction direction;
    const char *stages[STAGE_COUNT]; /* the names of those that are reported from this path */
} paths[] = {
    {"p25_down", LMR_P25_ISSI, DIRECTION_DOWN, {"amrwb_decode", "imbe_encode", "not_codec_down"}},
    {"p25_up", LMR_P25_ISSI, DIRECTION_UP, {"imbe_decode", "amrwb_encode", "not_codec_up"}},
    {"tetra_down", LMR_TETRA, DIRECTION_DOWN, {NULL, "tetra_encode", "not_codec_tetra_down"}},
    {"tetra_up", LMR_TETRA, DIRECTION_UP, {"tetra_decode", NULL, "not_codec_tetra_up"}},
    {"dfsi_down", LMR_P25_DFSI, DIRECTION_DOWN, {NULL}},
    {"dfsi_up", LMR_P25_DFSI, DIRECTION_UP, {NULL}},
    {"tetra_isi_down", LMR_TETRA_ISI, DIRECTION_DOWN, {NULL}},
    {"tetra_isi_up", LMR_TETRA_ISI, DIRECTION_UP, {NULL}},
};

struct bench {
    struct workload_config config;
    const char *only, *folder;
    bool json;
    struct corpus corpus;
    double yardsticks[MAX_ROUNDS];
    size_t count;
    struct trace {
        const struct path *path;
        struct workload *workload;
        double whole[MAX_ROUNDS], stages[STAGE_COUNT][MAX_ROUNDS];
    } traces[ARRAY_SIZE(paths)];
};

static int read_options(struct bench *bench, int argc, char **argv)
{
    struct workload_config *config = &bench->config;
    *config = (struct workload_config){
        .rounds = DEFAULT_ROUNDS, .isa = codec_best_isa(), .corpus = &bench->corpus};
    const struct option_rule rules[] = {
        {"json", .help = "print JSON", .flag = &bench->json},
        {"isa", "ISA", "baseline, avx2 or avx512 (the widest that this CPU has)",
         .most = ISA_COUNT - 1, codec_isa_names, .choice = &config->isa},
        {"engine", "ENGINE", "for AMR-WB: vector or reference (vector)", .most = ENGINE_COUNT - 1,
         codec_engine_names, .choice = &config->engine},
        {"calls", "N", "at once (1024, or 64 on the reference engine)", MIN_CALLS, LAB_MAX_GROUPS,
         .whole = &config->calls},
        {"rounds", "N", "of each measurement (8)", 1, MAX_ROUNDS, .whole = &config->rounds},
        {"only", "PREFIX", "only the paths whose names begin so, such as p25 or tetra_up",
         .text = &bench->only},
        {0},
    };
    const int status = options_read(usage, rules, &bench->folder, argc, argv);
    if (!config->calls)
        config->calls = config->engine == ENGINE_REFERENCE ? REFERENCE_CALLS : DEFAULT_CALLS;
    for (size_t i = 0; i < ARRAY_SIZE(paths); i++)
        if (!bench->only || !strncmp(paths[i].name, bench->only, strlen(bench->only)))
            bench->traces[bench->count++].path = &paths[i];
    if (status != OPTIONS_READ || bench->count)
        return status;
    log_error("no path begins with \"%s\": try p25, dfsi or tetra", bench->only);
    return EXIT_USAGE;
}

static bool prepare(struct bench *bench, struct error *error)
{
    struct workload_config config = bench->config;
    if (!codec_check_isa(config.isa, error))
        return false;
    const nanos duration = workload_duration(config.rounds);
    const struct corpus_config speech = {bench->folder, config.calls * SECOND / 4, duration};
    if (!corpus_load(&bench->corpus, &speech, error))
        return false;
    for (struct trace *trace = bench->traces; trace < bench->traces + bench->count; trace++) {
        config.kind = trace->path->kind;
        config.direction = trace->path->direction;
        trace->workload = workload_open(&config, error);
        if (!trace->workload)
            return false;
    }
    return true;
}

/* The rounds of all paths take turns, so that a change in the machine's speed reaches all alike. */
static bool measure(struct bench *bench, struct error *error)
{
    struct trace *const end = bench->traces + bench->count;
    struct yardstick yardstick;
    yardstick_open(&yardstick, &bench->corpus.clip);
    for (unsigned round = 0; round < bench->config.rounds; round++) {
        bench->yardsticks[round] = yardstick_measure(&yardstick);
        for (struct trace *trace = bench->traces; trace < end; trace++) {
            const struct round_cost cost = workload_round(trace->workload);
            trace->whole[round] = cost.whole;
            for (enum profile_stage stage = 0; stage < STAGE_COUNT; stage++)
                trace->stages[stage][round] = cost.stages[stage];
        }
    }
    yardstick_close(&yardstick);
    for (const struct trace *trace = bench->traces; trace < end; trace++)
        if (!workload_verify(trace->workload, error))
            return failure_in(error, "%s", trace->path->name);
    return true;
}

static int by_value(const void *a, const void *b)
{
    const double first = *(const double *)a, second = *(const double *)b;
    return (first > second) - (first < second);
}

/* The lower quartile: a neighbour can only add time. */
static json_t *typical(const struct bench *bench, double *rounds)
{
    qsort(rounds, bench->config.rounds, sizeof(*rounds), by_value);
    return json_real(rounds[bench->config.rounds / 4]);
}

static json_t *summarise(struct bench *bench)
{
    json_t *costs = json_object(), *stages = json_object(), *memory = json_object();
    for (struct trace *trace = bench->traces; trace < bench->traces + bench->count; trace++) {
        const struct path *path = trace->path;
        json_object_set_new(costs, path->name, typical(bench, trace->whole));
        json_object_set_new(memory, path->name,
                            json_integer((json_int_t)workload_call_memory(trace->workload)));
        for (enum profile_stage stage = 0; stage < STAGE_COUNT; stage++)
            if (path->stages[stage])
                json_object_set_new(stages, path->stages[stage],
                                    typical(bench, trace->stages[stage]));
    }
    json_object_update_new(costs, stages);
    return json_pack("{ss,ss,si,so,so,so,si}", "isa", codec_isa_names[bench->config.isa], "engine",
                     codec_engine_names[bench->config.engine], "calls", bench->config.calls,
                     "yardstick_us", typical(bench, bench->yardsticks), "us", costs, "bytes_a_call",
                     memory, "bytes_a_worker", SCHEDULER_RESERVE);
}

static int run(struct bench *bench)
{
    struct error error;
    log_set_level(LOG_LEVEL_WARNING);
    const bool good = prepare(bench, &error) && measure(bench, &error);
    if (good) {
        json_t *results = summarise(bench);
        report_print(results, bench->json);
        json_decref(results);
    } else {
        log_error("%s", error.text);
    }
    for (size_t i = 0; i < bench->count; i++)
        workload_close(bench->traces[i].workload);
    corpus_free(&bench->corpus);
    return good ? EXIT_DONE : EXIT_FAILED;
}

int main(int argc, char **argv)
{
    struct bench *bench = memory_zeroed(sizeof(*bench));
    int status = read_options(bench, argc, argv);
    if (status == OPTIONS_READ)
        status = run(bench);
    free(bench);
    return status;
}
