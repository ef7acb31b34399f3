/* The server as a whole: its status, its counters, and whether it is active. */
#include <math.h>
#include <stdio.h>
#include <unistd.h>

#include "base/log.h"
#include "lib/control/config/node.h"
#include "lib/control/daemon/daemon.h"
#include "lib/control/gateway/links.h"
#include "lib/control/loop/descriptors.h"

static json_t *describe_workers(const struct plane_status *plane)
{
    json_t *workers = json_array();
    for (unsigned i = 0; i < plane->worker_count; i++) {
        const struct worker_status *worker = &plane->workers[i];
        json_array_append_new(workers,
                              json_pack("{si,so,si,si,sf,sb}", "worker", i, "core",
                                        worker->core < 0 ? json_null() : json_integer(worker->core),
                                        "calls", worker->calls, "spurts", worker->spurts, "load",
                                        round(worker->load * 1000.0) / 1000, "responding",
                                        worker->responding));
    }
    return workers;
}

static json_t *describe_ports(const struct plane_status *plane)
{
    json_t *ports = json_array();
    for (unsigned i = 0; i < plane->port_count; i++) {
        const struct port_status *port = &plane->ports[i];
        char mac[MAC_TEXT_MAX];
        json_array_append_new(
            ports, json_pack("{ss,so,ss,ss,si}", "port", port->name, "device",
                             api_printable(port->device), "mac", mac_to_text(&port->mac, mac),
                             "link", port->link_up ? "up" : "down", "queues", port->queues));
    }
    return ports;
}

static void add_status(void *state, json_t *status)
{
    const struct daemon *daemon = state;
    const struct gateway *gateway = daemon->gateway;
    struct plane_status plane;
    plane_read_status(gateway->plane, &plane);
    json_object_update_new(
        status, json_pack("{ss,ss,si,so,ss,so,ss,ss,si,si,si,si,si,so,so}", "state",
                          plane.draining  ? "draining"
                          : plane.standby ? "standby"
                                          : "active",
                          "release", CROSSBAND_VERSION, "pid", getpid(), "uptime",
                          api_seconds(clock_read(CLOCK_MONOTONIC) - daemon->started), "identity",
                          gateway->context.identity, "configuration",
                          api_printable(config_path(gateway->config)), "engine",
                          codec_engine_names[gateway->context.engine], "isa",
                          codec_isa_names[gateway->context.isa], "groups",
                          (int)gateway->group_count, "calls", plane.calls, "spurts", plane.spurts,
                          "mbufs", plane.mbufs, "mbufs_in_use", plane.mbufs_in_use, "workers",
                          describe_workers(&plane), "ports", describe_ports(&plane)));
    json_object_set_new(status, "log_lines_dropped", json_integer((json_int_t)log_dropped()));
    json_object_set_new(status, "descriptors_short", json_boolean(descriptors_are_short()));
}

static json_t *handle_status(void *state, struct request *request, struct error *error)
{
    json_t *status = json_object();
    for (size_t i = 0; i < SERVICE_COUNT; i++)
        if (services[i]->status)
            services[i]->status(daemon_state(state, services[i]), status);
    return status;
}

static json_t *handle_counters(void *state, struct request *request, struct error *error)
{
    struct gateway *gateway = ((struct daemon *)state)->gateway;
    const char *name = request_text(request, "name");
    struct counters total = {0};
    if (!name) {
        plane_read_counters(gateway->plane, &total);
        return gateway_counters_to_json(&total, true);
    }
    const struct live_call *call = calls_require(gateway, name, error);
    for (enum side side = 0; call && side < SIDE_COUNT; side++)
        counters_accumulate(&total, call_counters(call->call, side));
    for (const struct live_link *link = call ? TAILQ_FIRST(&call->links) : NULL; link;
         link = TAILQ_NEXT(link, sibling))
        counters_accumulate(&total, link_counters(link->link));
    return call ? gateway_counters_to_json(&total, true) : NULL;
}

static json_t *set_standby(struct daemon *daemon, bool standby)
{
    plane_set_standby(daemon->gateway->plane, standby);
    return json_object();
}

static json_t *handle_standby(void *state, struct request *request, struct error *error)
{
    return set_standby(state, true);
}

static json_t *handle_active(void *state, struct request *request, struct error *error)
{
    return set_standby(state, false);
}

static json_t *handle_subscribe(void *state, struct request *request, struct error *error)
{
    request_subscribe(request, TOPIC_EVENTS);
    return json_object();
}

static void add_counter_metrics(struct plane *plane, struct metrics *metrics)
{
    struct counters total = {0};
    plane_read_counters(plane, &total);
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++) {
        char name[96];
        snprintf(name, sizeof(name), "%s_total", counter_name(counter));
        if (!counter_is_drop(counter))
            metrics_single(metrics, name, counter_meaning(counter), (double)total.values[counter]);
    }
    metrics_family(metrics, "drops_total", "Dropped packets, by reason.");
    for (enum counter counter = 0; counter < COUNTER_COUNT; counter++)
        if (counter_is_drop(counter))
            metrics_sample(metrics, (double)total.values[counter], "reason",
                           counter_name(counter) + strlen("drop_"), NULL);
}

static void add_process_metrics(struct metrics *metrics)
{
    metrics_single(metrics, "log_lines_dropped_total",
                   "Log lines that standard error did not take.", (double)log_dropped());
    metrics_single(metrics, "descriptors_short", "1 while the limit of open files is near.",
                   descriptors_are_short());
    metrics_single(metrics, "connections_refused_total",
                   "Connections that were closed for want of file descriptors.",
                   (double)descriptors_refused());
}

static void add_metrics(void *state, struct metrics *metrics)
{
    const struct gateway *gateway = ((struct daemon *)state)->gateway;
    struct plane_status plane;
    plane_read_status(gateway->plane, &plane);
    metrics_family(metrics, "info", "The release and its code path.");
    metrics_sample(metrics, 1, "release", CROSSBAND_VERSION, "engine",
                   codec_engine_names[gateway->context.engine], "isa",
                   codec_isa_names[gateway->context.isa], NULL);
    metrics_single(metrics, "standby", "1 while this server is the standby.", plane.standby);
    metrics_single(metrics, "groups", "Groups.", (double)gateway->group_count);
    metrics_single(metrics, "calls", "Calls, talking or idle.", plane.calls);
    metrics_single(metrics, "active_spurts", "Talk spurts in progress.", plane.spurts);
    metrics_single(metrics, "mbufs", "Packet buffers.", plane.mbufs);
    metrics_single(metrics, "mbufs_in_use", "Packet buffers in use.", plane.mbufs_in_use);
    metrics_family(metrics, "worker_busy_seconds_total", "Time that a worker spent working.");
    for (unsigned i = 0; i < plane.worker_count; i++) {
        char number[16];
        snprintf(number, sizeof(number), "%u", i);
        metrics_sample(metrics, (double)plane.workers[i].busy / SECOND, "worker", number, NULL);
    }
    metrics_family(metrics, "worker_responding", "1 while a worker answers the control thread.");
    for (unsigned i = 0; i < plane.worker_count; i++) {
        char number[16];
        snprintf(number, sizeof(number), "%u", i);
        metrics_sample(metrics, plane.workers[i].responding, "worker", number, NULL);
    }
    metrics_family(metrics, "port_up", "1 while a port's link is up.");
    for (unsigned i = 0; i < plane.port_count; i++)
        metrics_sample(metrics, plane.ports[i].link_up, "port", plane.ports[i].name, NULL);
    metrics_family(metrics, "port_link_changes_total", "Times that a link went up or down.");
    for (unsigned i = 0; i < plane.port_count; i++)
        metrics_sample(metrics, (double)plane.ports[i].link_changes, "port", plane.ports[i].name,
                       NULL);
    add_counter_metrics(gateway->plane, metrics);
    add_process_metrics(metrics);
}

static const struct command commands[] = {
    {.name = "status", .handle = handle_status},
    {"counters", handle_counters, .arguments = {{.name = "name"}}},
    {"standby", handle_standby, .audited = true},
    {"active", handle_active, .audited = true},
    {.name = "subscribe", .handle = handle_subscribe},
    {0},
};

const struct service node_service = {
    .commands = commands, .status = add_status, .metrics = add_metrics};
