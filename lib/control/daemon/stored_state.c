#include "lib/control/daemon/stored_state.h"

#include "lib/control/config/node.h"

static struct state **slot(void *service_state)
{
    return service_state;
}

struct state *daemon_stored_state(struct daemon *daemon)
{
    return *slot(daemon_state(daemon, &state_service));
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    const struct config *config = daemon->gateway->config;
    const struct node_config *node = config_node(config);
    if (!*node->state)
        return true;
    *slot(state) = state_open(node->state, node->state_key, error);
    if (!*slot(state))
        section_blame(config_find(config, &node_section, ""), "state", error);
    return *slot(state) != NULL;
}

static void stop(void *state)
{
    state_close(*slot(state));
    *slot(state) = NULL;
}

static void add_status(void *state, json_t *status)
{
    struct state_health health;
    state_health(*slot(state), &health);
    if (*health.problem.text)
        json_object_set_new(status, "state_problem", json_printable(health.problem.text));
}

static void add_metrics(void *state, struct metrics *metrics)
{
    struct state_health health;
    state_health(*slot(state), &health);
    metrics_single(metrics, "state_writes_total", "Changes written to the stored state.",
                   (double)health.written);
    metrics_single(metrics, "state_failures_total", "Failures to write the stored state.",
                   (double)health.failures);
    metrics_single(metrics, "state_writes_waiting", "Changes that are not on the disk yet.",
                   (double)health.waiting);
}

const struct service state_service = {
    .size = sizeof(struct state *),
    .early = true,
    .start = start,
    .stop = stop,
    .status = add_status,
    .metrics = add_metrics,
};
