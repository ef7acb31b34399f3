/* What calls leave behind: lines in the log, within a rate, and a record of each spurt. */
#include <errno.h>
#include <stdio.h>

#include "base/memory.h"
#include "lib/control/config/node.h"
#include "lib/control/daemon/daemon.h"
#include "lib/control/daemon/describe.h"

enum { LINES_PER_PERIOD = 20, RECORDS_WAITING_MAX = 50000, RECORD_VERSION = 1 };

#define PERIOD SECOND

struct journal {
    struct daemon *daemon;
    struct timer timer;
    unsigned lines, lines_withheld; /* in this period */
    json_t *waiting;                /* records */
    char next_path[PATH_MAX];       /* where those go, even if a reload has since turned them off */
    uint64_t records_lost;
    bool failing;

    /* The writing thread's, while `writing` is set. The file is opened for each batch, so that it
     * can be rotated without a signal. */
    json_t *writing;
    char path[PATH_MAX];
    int write_errno;
};

static const struct log_config *settings_of(const struct journal *journal)
{
    return config_values(journal->daemon->gateway->config, &log_section);
}

static void write_records(void *context)
{
    struct journal *journal = context;
    FILE *file = fopen(journal->path, "ae");
    for (size_t i = 0; file && i < json_array_size(journal->writing); i++) {
        json_dumpf(json_array_get(journal->writing, i), file,
                   JSON_COMPACT | JSON_REAL_PRECISION(12));
        putc('\n', file);
    }
    const bool written = file && !ferror(file);
    journal->write_errno = file && fclose(file) == 0 && written ? 0 : errno;
}

static void flush_records(struct journal *journal);

static void records_written(void *context)
{
    struct journal *journal = context;
    if (journal->write_errno && !journal->failing)
        log_error("%s: cannot record spurts: %s", journal->path, strerror(journal->write_errno));
    journal->failing = journal->write_errno != 0;
    journal->records_lost += journal->failing ? json_array_size(journal->writing) : 0;
    json_decref(journal->writing);
    journal->writing = NULL;
    if (journal->daemon->stopping)
        flush_records(journal);
}

static void flush_records(struct journal *journal)
{
    if (journal->writing || !journal->waiting)
        return;
    journal->writing = journal->waiting;
    journal->waiting = NULL;
    memcpy(journal->path, journal->next_path, sizeof(journal->path));
    loop_offload(journal->daemon->loop, write_records, records_written, journal);
}

static void end_period(void *context)
{
    struct journal *journal = context;
    if (journal->lines_withheld)
        log_warning("%u more lines about calls were withheld; the counters have them all",
                    journal->lines_withheld);
    journal->lines = journal->lines_withheld = 0;
    flush_records(journal);
    timer_start(journal->daemon->loop, &journal->timer, PERIOD);
}

static void record(struct journal *journal, const struct call_event *event)
{
    if (json_array_size(journal->waiting) == RECORDS_WAITING_MAX) {
        journal->records_lost++;
        return;
    }
    if (!journal->waiting)
        journal->waiting = json_array();
    json_t *line =
        json_pack("{si,ss}", "version", RECORD_VERSION, "event", event_name(event->kind));
    json_object_update_new(line, describe_event(event));
    json_array_append_new(journal->waiting, line);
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
    char source[ENDPOINT_TEXT_MAX];
    if (event->kind == EVENT_DROPPING)
        log_line(level, "group %s: dropping %s packets from %s, as %s: %s", event->call_name,
                 side_names[event->side], endpoint_to_text(&event->source, source),
                 counter_name(event->drop), counter_meaning(event->drop));
    else
        log_line(level, "group %s: %s on the %s side (%s), talker %s, unit %u", event->call_name,
                 event_name(event->kind), side_names[event->side], verdict_name(event->verdict),
                 *event->talker.uri ? event->talker.uri : "unknown", event->talker.unit);
}

static void take_event(void *state, struct live_call *call, const struct call_event *event)
{
    log_event(state, event);
    if (*settings_of(state)->spurts &&
        (event->kind == EVENT_SPURT_ENDED || event->kind == EVENT_SPURT_REFUSED))
        record(state, event);
}

static bool check_writable(void *state, struct config *config, struct error *error)
{
    const struct section *section = config_find(config, &log_section, "");
    const char *path = ((const struct log_config *)section->values)->spurts;
    if (!*path)
        return true;
    FILE *file = fopen(path, "ae");
    if (!file)
        return section_failure(section, "spurts", error, "%s: %s", path, strerror(errno));
    fclose(file);
    return true;
}

static void apply_settings(void *state, json_t *summary)
{
    struct journal *journal = state;
    log_set_level(settings_of(journal)->level);
    if (*settings_of(journal)->spurts)
        memcpy(journal->next_path, settings_of(journal)->spurts, sizeof(journal->next_path));
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct journal *journal = state;
    journal->daemon = daemon;
    journal->timer = (struct timer){.fire = end_period, .context = journal};
    timer_start(daemon->loop, &journal->timer, PERIOD);
    apply_settings(journal, NULL);
    return check_writable(journal, daemon->gateway->config, error);
}

static void stop(void *state)
{
    struct journal *journal = state;
    end_period(journal);
    timer_stop(&journal->timer);
}

static void add_metrics(void *state, struct metrics *metrics)
{
    metrics_single(metrics, "spurt_records_lost_total", "Spurt records that could not be written.",
                   (double)((struct journal *)state)->records_lost);
}

const struct service journal_service = {
    .size = sizeof(struct journal),
    .start = start,
    .stop = stop,
    .prepare = check_writable,
    .commit = apply_settings,
    .event = take_event,
    .metrics = add_metrics,
};
