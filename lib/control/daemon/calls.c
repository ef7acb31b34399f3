/* Shows calls: on the socket, on its event stream and as metrics. */
#include "base/memory.h"
#include "lib/control/config/node.h"
#include "lib/control/daemon/daemon.h"
#include "lib/control/daemon/describe.h"
#include "lib/control/gateway/diagnosis.h"
#include "lib/control/gateway/links.h"

static json_t *describe(const struct live_call *call, const struct plane_call_status *status,
                        const char *problem)
{
    static const char *const states[] = {"idle", "requesting", "talking"};
    const struct call_config *config = call_configuration(call->call);
    json_t *row =
        json_pack("{so,ss,ss,si,ss}", "name", api_printable(call->name), "origin", call->origin,
                  "lmr", lmr_kind_names[config->lmr.kind], "worker", status->worker, "state",
                  status->unanswered ? "unknown" : states[status->call.state]);
    if (status->call.state != CALL_IDLE) {
        json_object_set_new(row, "side", json_string(side_names[status->call.from]));
        describe_talker(row, &status->call.talker);
        json_object_set_new(row, "duration", api_seconds(status->call.duration));
        json_object_set_new(row, "level_db", describe_level(status->call.level_db));
    }
    json_object_set_new(row, "problem", api_printable(problem));
    return row;
}

static bool diagnose(const struct live_call *call, const struct plane_call_status *status,
                     nanos wall_time, struct error *why)
{
    if (status->unanswered)
        return failure(why, "worker %u does not respond", status->worker);
    return diagnosis_of_call(call, status, wall_time, why);
}

struct page {
    struct live_call *live[PAGE_ROWS];
    struct call *calls[PAGE_ROWS];
    struct plane_call_status statuses[PAGE_ROWS];
    size_t count;
};

static json_t *handle_list(void *state, struct request *request, struct error *error)
{
    const struct gateway *gateway = ((struct daemon *)state)->gateway;
    const uint64_t from = request_number(request, "from", 0);
    struct live_call *call = calls_find_serial(gateway, from);
    for (call = call ? call : TAILQ_FIRST(&gateway->calls); call && call->serial < from;)
        call = TAILQ_NEXT(call, link);
    struct page *page = memory_zeroed(sizeof(*page));
    for (; call && page->count < PAGE_ROWS; call = TAILQ_NEXT(call, link)) {
        page->live[page->count] = call;
        page->calls[page->count++] = call->call;
    }
    plane_read_calls(gateway->plane, page->calls, page->count, page->statuses);

    const bool talking = request_flag(request, "talking"), silent = request_flag(request, "silent");
    const nanos now = clock_read(CLOCK_REALTIME);
    json_t *rows = json_array();
    for (size_t i = 0; i < page->count; i++) {
        if (talking && page->statuses[i].call.state == CALL_IDLE && !page->statuses[i].unanswered)
            continue;
        struct error why;
        const bool well = diagnose(page->live[i], &page->statuses[i], now, &why);
        if (!well || !silent)
            json_array_append_new(
                rows, describe(page->live[i], &page->statuses[i], well ? "" : why.text));
    }
    free(page);
    return json_pack("{so,so*}", "calls", rows, "next",
                     call ? json_integer((json_int_t)call->serial) : NULL);
}

static json_t *describe_side(const struct live_call *call, const struct plane_call_status *status,
                             enum side side)
{
    const struct call_config *config = call_configuration(call->call);
    const bool mcptt = side == SIDE_MCPTT;
    char local[ENDPOINT_TEXT_MAX], remote[ENDPOINT_TEXT_MAX];
    return json_pack("{ss,ss,so,so}", "local",
                     endpoint_to_text(mcptt ? &config->mcptt.local : &config->lmr.local, local),
                     "remote", endpoint_to_text(&status->remotes[side], remote), "since_packet",
                     api_seconds(status->call.since_packet[side]), "counters",
                     gateway_counters_to_json(call_counters(call->call, side), false));
}

static json_t *describe_link(const struct live_link *link)
{
    const struct call_config *config = link_configuration(link->link);
    char local[ENDPOINT_TEXT_MAX], remote[ENDPOINT_TEXT_MAX];
    return json_pack(
        "{ss,ss,ss,ss*,ss*,so}", "lmr", lmr_kind_names[config->lmr.kind], "local",
        endpoint_to_text(&config->lmr.local, local), "remote",
        endpoint_to_text(&config->lmr.remote, remote), "warning",
        links_expose_speech(link) ? "it carries an encrypted group's speech in clear" : NULL,
        "problem",
        diagnosis_missing_link_key(config, link->call->keys) ? "its lmr_key is not loaded" : NULL,
        "counters", gateway_counters_to_json(link_counters(link->link), false));
}

/* By name, and only as many as fit a reply. */
static void add_links(json_t *result, const struct live_call *call)
{
    if (TAILQ_EMPTY(&call->links))
        return;
    json_t *links = json_object();
    int count = 0;
    const struct live_link *link;
    TAILQ_FOREACH (link, &call->links, sibling)
        if (++count <= PAGE_ROWS)
            json_object_set_new(links, link->name, describe_link(link));
    json_object_update_new(result, json_pack("{si,so}", "link_count", count, "links", links));
}

static json_t *handle_show(void *state, struct request *request, struct error *error)
{
    const struct gateway *gateway = ((struct daemon *)state)->gateway;
    const char *name = request_text(request, "name");
    const struct live_call *call = calls_require(gateway, name, error);
    if (!call && groups_find(gateway, name))
        return refusal(error,
                       "%s: that group lacks a side's addresses, so SDP or SIP sets its calls up",
                       error->text);
    if (!call)
        return NULL;
    struct plane_call_status status;
    plane_read_calls(gateway->plane, &call->call, 1, &status);
    struct error why;
    const bool well = diagnose(call, &status, clock_read(CLOCK_REALTIME), &why);
    json_t *result = describe(call, &status, well ? "" : why.text);
    json_object_set_new(result, "mcptt_side", describe_side(call, &status, SIDE_MCPTT));
    json_object_set_new(result, "lmr_side", describe_side(call, &status, SIDE_LMR));
    add_links(result, call);

    return result;
}

static void publish(void *state, struct live_call *call, const struct call_event *event)
{
    struct api_server *server = ((struct daemon *)state)->server;
    if (server_has_subscribers(server, TOPIC_EVENTS))
        server_publish(server, TOPIC_EVENTS, describe_event_kind(event->kind),
                       describe_event(event));
}

static uint64_t count_spurts(const struct counters *counters)
{
    return counters_read(counters, SPURTS);
}

static uint64_t count_drops(const struct counters *counters)
{
    const uint64_t used = counters_read(counters, PACKETS_USED);
    return MAX(counters_read(counters, PACKETS_IN), used) - used;
}

/* Calls that signalling sets up come and go, and would leave a series each behind. */
static void add_group_samples(const struct gateway *gateway, struct metrics *metrics,
                              uint64_t (*count)(const struct counters *))
{
    const struct group *group;
    const struct live_link *link;
    TAILQ_FOREACH (group, &gateway->groups, link) {
        if (!group->call)
            continue;
        TAILQ_FOREACH (link, &group->call->links, sibling)
            metrics_sample(metrics, (double)count(link_counters(link->link)), "group", group->name,
                           "side", side_names[SIDE_LMR], "link", link->name, NULL);
        for (enum side side = 0; side < SIDE_COUNT; side++)
            metrics_sample(metrics, (double)count(call_counters(group->call->call, side)), "group",
                           group->name, "side", side_names[side], NULL);
    }
}

static void add_metrics(void *state, struct metrics *metrics)
{
    const struct gateway *gateway = ((struct daemon *)state)->gateway;
    const nanos now = clock_read(CLOCK_REALTIME);
    unsigned keyless = 0;
    const struct live_call *call;
    TAILQ_FOREACH (call, &gateway->calls, link)
        keyless += !diagnosis_has_keys(call, now);
    metrics_single(metrics, "calls_without_key", "Calls that are silent for want of a key.",
                   keyless);

    const struct metrics_config *config = config_values(gateway->config, &metrics_section);
    if (!config->per_group)
        return;
    metrics_family(metrics, "group_spurts_total", "Talk spurts accepted from a side of a group.");
    add_group_samples(gateway, metrics, count_spurts);
    metrics_family(metrics, "group_drops_total", "Packets dropped from a side of a group.");
    add_group_samples(gateway, metrics, count_drops);
}

static const struct command commands[] = {
    {"calls", handle_list,
     .arguments = {{"talking", .type = ARGUMENT_FLAG},
                   {"silent", .type = ARGUMENT_FLAG},
                   {"from", .type = ARGUMENT_NUMBER}}},
    {"call show", handle_show, .arguments = {{"name", .required = true}}},
    {0},
};

const struct service calls_service = {
    .commands = commands, .event = publish, .metrics = add_metrics};
