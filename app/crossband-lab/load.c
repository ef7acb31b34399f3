#include "app/crossband-lab/load.h"

#include <errno.h>
#include <inttypes.h>
#include <sched.h>
#include <signal.h>
#include <unistd.h>

#include "app/crossband-lab/interruption.h"
#include "app/crossband-lab/load_gms.h"
#include "app/crossband-lab/load_report.h"
#include "base/memory.h"
#include "base/options.h"
#include "base/util.h"

#define MEETING_PATIENCE (30 * SECOND)
#define REKEY_LEAD SECOND /* from the gateway's reload until the phones change over */
/* Each trial has new radios, which the gateway must not take for the last ones' stragglers. */
#define REST_BETWEEN_TRIALS (5 * SECOND) /* RFC 2544 23 */

enum { SEARCH_RESOLUTION = 32 }; /* parts of the result */

struct load {
    struct load_options options;
    struct corpus corpus;
    struct lab_group *groups;
    struct lab_gateway gateway; /* all zeros if it is not ours */
    struct tester *tester;
    struct load_gms *gms;
    struct mc_key *next_gmks;
    enum { KEYS_OLD, KEYS_OFFERED, KEYS_CHANGED } keys;
    bool shows_progress;
};

static bool owns_gateway(const struct load *load)
{
    return *load->gateway.folder;
}

static void advance_rekeying(struct load *load, struct traffic_generator *generator, nanos elapsed)
{
    const struct load_options *options = &load->options;
    /* Another's gateway may be given the keys at any time before the phones change over. */
    if (load->keys == KEYS_OLD && (elapsed >= options->rekey || !owns_gateway(load))) {
        for (unsigned i = 0; i < options->trial.generator.calls; i++)
            traffic_generator_offer_gmk(generator, i, &load->next_gmks[i]);
        if (load->gms)
            load_gms_rotate(load->gms, load->groups, load->next_gmks);
        else if (owns_gateway(load))
            kill(load->gateway.process.pid, SIGHUP);
        load->keys = KEYS_OFFERED;
    } else if (load->keys == KEYS_OFFERED && (load->gms ? load_gms_has_rotated(load->gms)
                                                        : elapsed >= options->rekey + REKEY_LEAD)) {
        for (unsigned i = 0; i < options->trial.generator.calls; i++)
            traffic_generator_change_gmk(generator, i);
        load->keys = KEYS_CHANGED;
    }
}

static bool watch(void *context, struct traffic_generator *generator, nanos elapsed)
{
    struct load *load = context;
    if (interruption_has_come() ||
        (owns_gateway(load) && process_wait(&load->gateway.process, 0) != PROCESS_RUNNING))
        return false;
    if (load->next_gmks)
        advance_rekeying(load, generator, elapsed);
    const struct traffic_generator_config *config = &load->options.trial.generator;
    const struct load_figures *figures = traffic_generator_figures(generator);
    if (load->shows_progress)
        fprintf(stderr,
                "\r%u calls, %" PRId64 " of %" PRId64 " s: %" PRIu64 " frames sent, %" PRIu64
                " heard\033[K",
                config->calls, elapsed / SECOND, (config->ramp + config->duration) / SECOND + 1,
                figures->frames_sent, figures->frames_heard);
    return true;
}

static bool start_gateway(struct load *load, struct error *error)
{
    struct lab_gateway *gateway = &load->gateway;
    if (!lab_gateway_create(gateway, error))
        return false;
    if (load->options.gms) {
        load->gms = load_gms_start(gateway, error);
        if (!load->gms)
            return false;
        load->options.sections = load_gms_sections(load->gms);
    }
    if (!load_gateway_configure(gateway->folder, &load->options, error) ||
        !lab_gateway_start(gateway, error))
        return false;
    if (!load->gms) /* for the reload */
        return !load->options.rekey ||
               load_gateway_add_gmks(gateway->folder, "keys.ini", &load->options, error);
    load->next_gmks = load_gms_await(load->gms, load->options.trial.generator.calls, error);
    return load->next_gmks;
}

/* After the daemon has started, which would otherwise inherit it. */
static bool pin(unsigned core, struct error *error)
{
    cpu_set_t cores = {0};
    CPU_SET(core, &cores);
    return core == ANY_CORE || sched_setaffinity(0, sizeof(cores), &cores) == 0 ||
           failure(error, "core %u does not exist, or this process may not use it", core);
}

static bool connect_gateway(struct load *load, struct error *error)
{
    const struct load_options *options = &load->options;
    if ((!options->device || options->gateway_device) && !start_gateway(load, error))
        return false;
    char memif[sizeof("memif:") + LAB_PATH_MAX];
    snprintf(memif, sizeof(memif), "memif:%s", load->gateway.memif.text);
    const char *device = options->device ? options->device : memif;
    load->tester = tester_open(device, error);
    if (!load->tester || !pin(options->core, error))
        return false;
    const nanos deadline = clock_read(CLOCK_MONOTONIC) + MEETING_PATIENCE;
    while (!tester_meet_gateway(load->tester)) {
        if (!interruption_allows(error))
            return false;
        if (clock_read(CLOCK_MONOTONIC) > deadline)
            return failure(error, "%s: no gateway answers ARP for 198.18.0.1", device);
    }
    return true;
}

static bool measure(struct load *load, struct load_outcome *outcome, struct error *error)
{
    struct gateway_reading before = {0};
    if (owns_gateway(load) && !load_gateway_read(&load->gateway, &before, error))
        return false;
    load->options.trial.generator.calls = outcome->calls;
    bool good = trial_run(load->tester, &load->options.trial, &outcome->result, error);
    if (load->shows_progress)
        fputs("\r\033[K", stderr);
    if (owns_gateway(load) && !load->gateway.process.pid && lab_gateway_stop(&load->gateway, error))
        error_set(error, "the daemon was stopped");
    good =
        good && (!before.counters || load_gateway_read(&load->gateway, &outcome->gateway, error));
    if (good && before.counters)
        load_gateway_subtract(&outcome->gateway, &before);
    json_decref(before.counters);
    return good;
}

/* Adds the run's figures to `trials`. False if it could not be made. */
static bool try_calls(struct load *load, unsigned calls, json_t *trials, bool *passed,
                      struct error *error)
{
    struct load_outcome outcome = {.calls = calls};
    if (!measure(load, &outcome, error))
        return false;
    outcome.gms = load->gms ? load_gms_describe(load->gms) : NULL;
    *passed = load_report_judge(&outcome, &load->options, error);
    json_array_append_new(trials, load_report_describe(&outcome, &load->options));
    if (!load->options.json)
        load_report_print(&outcome, &load->options);
    json_decref(outcome.gateway.counters);
    json_decref(outcome.gms);
    return true;
}

static void print_json(const json_t *figures)
{
    json_dumpf(figures, stdout, JSON_INDENT(2) | JSON_REAL_PRECISION(4));
    putchar('\n');
}

static bool run_once(struct load *load, json_t *trials, struct error *error)
{
    bool passed;
    if (!try_calls(load, load->options.trial.generator.calls, trials, &passed, error))
        return false;
    if (load->options.json)
        print_json(json_array_get(trials, 0));
    return passed;
}

static bool rest(struct load *load, struct error *error)
{
    const nanos end = clock_read(CLOCK_MONOTONIC) + REST_BETWEEN_TRIALS;
    while (clock_read(CLOCK_MONOTONIC) < end) {
        if (!interruption_allows(error))
            return false;
        if (!tester_receive(load->tester, NULL))
            clock_sleep(MILLISECOND);
    }
    return true;
}

/* RFC 2544 26.1: the whole load first, and then by halves. */
static bool search(struct load *load, json_t *trials, struct error *error)
{
    unsigned calls = load->options.trial.generator.calls, most = 0, too_many = calls + 1;
    for (; too_many - most > MAX(most / SEARCH_RESOLUTION, 1); calls = (most + too_many) / 2) {
        bool passed;
        if ((json_array_size(trials) && !rest(load, error)) ||
            !try_calls(load, calls, trials, &passed, error))
            return false;
        *(passed ? &most : &too_many) = calls;
    }
    json_t *figures = json_pack("{si,sO}", "most_calls", most, "trials", trials);
    if (load->options.json)
        print_json(figures);
    else
        printf("The most calls that passed: %u\n", most);
    json_decref(figures);
    return most || failure_in(error, "not even one call passes");
}

static bool run(struct load *load, struct error *error)
{
    struct load_options *options = &load->options;
    struct traffic_generator_config *generator = &options->trial.generator;
    generator->groups = load->groups =
        traffic_generator_groups(generator->calls, options->kind, options->seed);
    generator->corpus = &load->corpus;
    options->trial.watch = watch;
    options->trial.context = load;
    const struct corpus_config speech = {
        options->speech, generator->duration + generator->calls * SECOND / 4, generator->duration};
    if ((!options->folder || options->capture) && !corpus_load(&load->corpus, &speech, error))
        return false;
    if (options->folder)
        return load_gateway_write(options, error);
    if (options->rekey && !options->gms)
        load->next_gmks = load_gateway_next_gmks(options);
    interruption_catch();
    if (!connect_gateway(load, error))
        return false;
    json_t *trials = json_array();
    const bool passed = (options->search ? search : run_once)(load, trials, error);
    json_decref(trials);
    return passed && (!owns_gateway(load) || lab_gateway_stop(&load->gateway, error));
}

int load_main(int argc, char **argv)
{
    struct load load = {.shows_progress = isatty(STDERR_FILENO)};
    const int status = load_options_read(&load.options, argc, argv);
    if (status != OPTIONS_READ)
        return status;
    log_set_level(LOG_LEVEL_WARNING);
    struct error error;
    const bool good = run(&load, &error);
    fflush(stdout);
    if (!good)
        log_error("%s", error.text);
    tester_close(load.tester);
    lab_gateway_destroy(&load.gateway);
    load_gms_stop(load.gms);
    corpus_free(&load.corpus);
    free(load.next_gmks);
    free(load.groups);
    return good ? EXIT_DONE : EXIT_FAILED;
}
