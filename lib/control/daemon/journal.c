/* What calls leave behind: lines in the log, within a rate, and a record of each spurt. */
#include <string.h>

#include "base/log.h"
#include "lib/control/config/node.h"
#include "lib/control/daemon/daemon.h"
#include "lib/control/daemon/describe.h"
#include "lib/control/daemon/record_file.h"

enum { LINES_PER_PERIOD = 20, RECORD_VERSION = 1 };

#define PERIOD SECOND
#define PATIENCE_AT_STOP (3 * SECOND)

struct journal {
    struct daemon *daemon;
    struct timer timer;
    unsigned lines, lines_withheld; /* in this period */

    struct record_file *file;     /* NULL without [log] spurts */
    struct record_file *previous; /* from before a reload; it may still have records to write */
    uint64_t lost_in_closed;      /* files */
    uint64_t lost_when_well;
    bool failing; /* as the log last said */
};

static const struct log_config *settings_of(const struct journal *journal)
{
    return config_values(journal->daemon->gateway->config, &log_section);
}

static struct record_health health_of(const struct journal *journal)
{
    struct record_health health = record_file_health(journal->file);
    const struct record_health previous = record_file_health(journal->previous);
    health.lost += journal->lost_in_closed + previous.lost;
    health.waiting += previous.waiting;
    return health;
}

static void report_health(void *state)
{
    struct journal *journal = state;
    const struct record_health health = health_of(journal);
    const bool failing = *health.problem.text;
    const unsigned long long lost = health.lost - journal->lost_when_well;
    if (failing && !journal->failing)
        log_warning("cannot record spurts: %s; voice is not affected", health.problem.text);
    else if (!failing && journal->failing)
        log_info("spurts are recorded again; %llu records were lost", lost);
    else if (!failing && lost)
        log_warning("%llu spurt records were lost", lost);
    journal->failing = failing;
    if (!failing)
        journal->lost_when_well = health.lost;
}

static void end_period(void *context)
{
    struct journal *journal = context;
    if (journal->lines_withheld)
        log_warning("%u more lines about calls were withheld; the counters have them all",
                    journal->lines_withheld);
    journal->lines = journal->lines_withheld = 0;
    loop_timer_start(journal->daemon->loop, &journal->timer, PERIOD);
}

static void record(struct journal *journal, const struct call_event *event)
{
    json_t *line =
        json_pack("{si,ss}", "version", RECORD_VERSION, "event", describe_event_kind(event->kind));
    json_object_update_new(line, describe_event(event));
    record_file_add(journal->file, line);
    json_decref(line);
}

static enum log_level level_of(const struct call_event *event)
{
    if (event->kind == EVENT_DROPPING || event->verdict == VERDICT_NO_KEY ||
        event->verdict == VERDICT_OVERLOAD)
        return LOG_LEVEL_WARNING;
    return event->kind == EVENT_SPURT_REFUSED ? LOG_LEVEL_INFO : LOG_LEVEL_DEBUG;
}

static void log_event(struct journal *journal, const struct call_event *event)
{
    const enum log_level level = level_of(event);
    if (level > settings_of(journal)->level)
        return;
    if (journal->lines++ >= LINES_PER_PERIOD) {
        journal->lines_withheld++;
        return;
    }
    char source[ENDPOINT_TEXT_MAX], where[2 * CALL_NAME_MAX + sizeof(", link ")];
    snprintf(where, sizeof(where), "%s%s%s", event->call_name, *event->link_name ? ", link " : "",
             event->link_name);
    if (event->kind == EVENT_DROPPING)
        log_line(level, "group %s: dropping %s packets from %s, as %s: %s", where,
                 side_names[event->side], endpoint_to_text(&event->source, source),
                 counter_name(event->drop), counter_meaning(event->drop));
    else
        log_line(level, "group %s: %s on the %s side (%s), talker %s, unit %u", where,
                 describe_event_kind(event->kind), side_names[event->side],
                 verdict_name(event->verdict), *event->talker.uri ? event->talker.uri : "unknown",
                 event->talker.unit);
}

static void take_event(void *state, struct live_call *call, const struct call_event *event)
{
    struct journal *journal = state;
    log_event(journal, event);
    if (journal->file && (event->kind == EVENT_SPURT_ENDED || event->kind == EVENT_SPURT_REFUSED))
        record(journal, event);
}

/* Each path has its own thread, so that a reload can move the records off a mount that hangs. */
static void apply_settings(void *state, json_t *summary)
{
    struct journal *journal = state;
    const char *path = settings_of(journal)->spurts;
    log_set_level(settings_of(journal)->level);
    if (journal->file && strcmp(record_file_path(journal->file), path) != 0) {
        journal->lost_in_closed += record_file_close(journal->previous, 0);
        journal->previous = journal->file;
        journal->file = NULL;
        journal->failing = false;
        record_file_finish(journal->previous);
    }
    if (journal->file)
        record_file_check(journal->file);
    else if (*path)
        journal->file = record_file_open(path);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct journal *journal = state;
    journal->daemon = daemon;
    journal->timer = (struct timer){.fire = end_period, .context = journal};
    loop_timer_start(daemon->loop, &journal->timer, PERIOD);
    apply_settings(journal, NULL);
    return true;
}

static void stop(void *state)
{
    struct journal *journal = state;
    end_period(journal);
    loop_timer_stop(&journal->timer);
    journal->lost_in_closed += record_file_close(journal->file, PATIENCE_AT_STOP) +
                               record_file_close(journal->previous, PATIENCE_AT_STOP);
    journal->file = journal->previous = NULL;
    journal->failing = false;
    report_health(journal);
}

static void add_status(void *state, json_t *status)
{
    const struct record_health health = health_of(state);
    if (*health.problem.text)
        json_object_set_new(status, "spurt_records_problem", api_printable(health.problem.text));
    if (health.lost)
        json_object_set_new(status, "spurt_records_lost", json_integer((json_int_t)health.lost));
}

static void add_metrics(void *state, struct metrics *metrics)
{
    const struct record_health health = health_of(state);
    metrics_single(metrics, "spurt_records_lost_total", "Spurt records that could not be written.",
                   (double)health.lost);
    metrics_single(metrics, "spurt_records_waiting", "Spurt records that are not written yet.",
                   (double)health.waiting);
    metrics_single(metrics, "spurt_records_failing", "1 while spurt records cannot be written.",
                   *health.problem.text != '\0');
}

const struct service journal_service = {
    .size = sizeof(struct journal),
    .start = start,
    .stop = stop,
    .commit = apply_settings,
    .event = take_event,
    .tick = report_health,
    .status = add_status,
    .metrics = add_metrics,
};
