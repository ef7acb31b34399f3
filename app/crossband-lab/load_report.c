#include "app/crossband-lab/load_report.h"

#include <inttypes.h>

#include "base/util.h"

#define UNIT_OF_SPEECH (20 * MILLISECOND)

static const struct {
    const char *name;
    double share;
} percentiles[] = {{"p50", 0.5}, {"p90", 0.9}, {"p99", 0.99}, {"p99.9", 0.999}, {"max", 1}};

static double milliseconds(nanos time)
{
    return (double)time / MILLISECOND;
}

/* CPU microseconds for 20 ms of the speech that came through. */
static double unit_cost(nanos cpu, const struct load_figures *figures)
{
    return (double)cpu / MICROSECOND * UNIT_OF_SPEECH /
           (double)MAX(figures->speech_heard, UNIT_OF_SPEECH);
}

/* A frame that is lost on its way in comes out concealed, so only the gateway can tell. */
static bool judge_input(const struct load_outcome *outcome, struct error *error)
{
    const struct load_figures *figures = &outcome->result.figures;
    const json_t *played = json_object_get(outcome->gateway.counters, counter_name(FRAMES_IN));
    const uint64_t missing = figures->frames_sent - (uint64_t)json_integer_value(played);
    if (!outcome->gateway.counters || !missing)
        return true;
    return failure(error, "%" PRIu64 " frames did not reach a decoder in time%s", missing,
                   figures->lag > UNIT_OF_SPEECH ? "; the generator itself was held up" : "");
}

bool load_report_judge(const struct load_outcome *outcome, const struct load_options *options,
                       struct error *error)
{
    struct load_figures figures = outcome->result.figures;
    if (outcome->result.own_losses)
        return failure(error, "%" PRIu64 " packets found no room in the generator's device",
                       outcome->result.own_losses);
    if (json_is_null(json_object_get(outcome->gms, "rotation_seconds")))
        return failure(error, "the calls ended before every group had its new GMK");
    if (load_options_are_impaired(options)) { /* which can cost a spurt its end, and some clarity */
        figures.frames_lost = 0;
        figures.samples = 0;
    }
    if (!load_figures_check(&figures, error) ||
        (!load_options_are_impaired(options) && !judge_input(outcome, error)))
        return false;
    const nanos p99 = latency_percentile(&figures.latency, 0.99);
    return !options->deadline || p99 <= options->deadline ||
           failure(error, "1%% of the frames took %.1f ms or more", milliseconds(p99));
}

static json_t *describe_spurts(const struct spurt_counts *counts)
{
    return json_pack("{sI,sI,sI}", "tried", counts->tried, "refused", counts->refused, "late",
                     counts->late);
}

static json_t *describe_gateway(const struct load_outcome *outcome)
{
    const struct gateway_reading *gateway = &outcome->gateway;
    if (!gateway->counters)
        return json_null();
    return json_pack("{sf,sI,sO}", "us", unit_cost(gateway->cpu, &outcome->result.figures),
                     "resident_kib", (json_int_t)gateway->resident_kib, "counters",
                     gateway->counters);
}

json_t *load_report_describe(const struct load_outcome *outcome, const struct load_options *options)
{
    const struct trial_result *result = &outcome->result;
    const struct load_figures *figures = &result->figures;
    struct error reason;
    const bool passed = load_report_judge(outcome, options, &reason);
    json_t *all =
        json_pack("{si,sb,ss?,so,so}", "calls", outcome->calls, "passed", passed, "reason",
                  passed ? NULL : reason.text, "spurts", describe_spurts(&figures->spurts),
                  "emergency_spurts", describe_spurts(&figures->emergency_spurts));
    json_object_set_new(all, "frames",
                        json_pack("{sI,sI,sI}", "sent", figures->frames_sent, "heard",
                                  figures->frames_heard, "lost", figures->frames_lost));
    json_object_set_new(all, "packets",
                        json_pack("{sI,sI,sI,sI}", "rejected", figures->packets_rejected, "spoilt",
                                  figures->packets_spoilt, "forged", result->forged, "no_room",
                                  result->own_losses));
    json_t *latency = json_object();
    for (size_t i = 0; i < ARRAY_SIZE(percentiles) && figures->latency.count; i++)
        json_object_set_new(
            latency, percentiles[i].name,
            json_real(milliseconds(latency_percentile(&figures->latency, percentiles[i].share))));
    json_object_set_new(all, "latency_ms", latency);
    json_object_set_new(
        all, "samples",
        json_pack("{si,sf}", "decoded", figures->samples, "worst_stoi", figures->worst_stoi));
    json_object_set_new(all, "calls_rekeyed", json_integer(figures->calls_rekeyed));
    if (outcome->gms)
        json_object_set(all, "gms", outcome->gms);
    json_object_set_new(all, "generator",
                        json_pack("{sf,sf}", "us", unit_cost(result->busy, figures), "lag_ms",
                                  milliseconds(figures->lag)));
    json_object_set_new(all, "gateway", describe_gateway(outcome));
    return all;
}

static void print_spurts(const char *label, const struct spurt_counts *counts)
{
    if (counts->tried)
        printf("  %-10s %" PRIu64 ": %" PRIu64 " refused, %" PRIu64 " late\n", label, counts->tried,
               counts->refused, counts->late);
}

static void print_gateway(const struct load_outcome *outcome)
{
    const struct gateway_reading *gateway = &outcome->gateway;
    printf("  gateway    %.1f µs of CPU per 20 ms of speech; %ld MiB resident\n",
           unit_cost(gateway->cpu, &outcome->result.figures), gateway->resident_kib / 1024);
    const char *name;
    json_t *value;
    json_object_foreach (gateway->counters, name, value)
        printf("    %-28s %12lld\n", name, json_integer_value(value));
}

void load_report_print(const struct load_outcome *outcome, const struct load_options *options)
{
    const struct load_figures *figures = &outcome->result.figures;
    struct error reason;
    const bool passed = load_report_judge(outcome, options, &reason);
    printf("%u call%s: %s%s\n", outcome->calls, outcome->calls == 1 ? "" : "s",
           passed ? "passed" : "FAILED: ", passed ? "" : reason.text);
    print_spurts("spurts", &figures->spurts);
    print_spurts("emergency", &figures->emergency_spurts);
    printf("  frames     %" PRIu64 " sent, %" PRIu64 " heard, %" PRIu64 " lost\n  latency   ",
           figures->frames_sent, figures->frames_heard, figures->frames_lost);
    for (size_t i = 0; i < ARRAY_SIZE(percentiles); i++)
        printf(" %s %.2f", percentiles[i].name,
               milliseconds(latency_percentile(&figures->latency, percentiles[i].share)));
    printf(" ms\n");
    if (figures->samples)
        printf("  samples    %u decoded; the worst STOI is %.2f\n", figures->samples,
               figures->worst_stoi);
    if (options->rekey)
        printf("  new GMK    in use on %u calls\n", figures->calls_rekeyed);
    if (outcome->gms)
        printf("  GMS        rotation in %.1f s; the daemon answered within %.1f ms\n",
               json_real_value(json_object_get(outcome->gms, "rotation_seconds")),
               json_real_value(json_object_get(outcome->gms, "slowest_answer_ms")));
    printf("  generator  %.1f µs per 20 ms of speech; at most %.1f ms behind\n",
           unit_cost(outcome->result.busy, figures), milliseconds(figures->lag));
    if (outcome->gateway.counters && !options->search)
        print_gateway(outcome);
    fflush(stdout);
}
