/* What the GMS service shows and lets the operator do: commands, status and metrics. */
#include "lib/control/config/spelling.h"
#include "lib/control/daemon/describe.h"
#include "lib/control/keys/gms/private.h"
#include "lib/proto/ctl/protocol.h"

static const char *state_of(const struct gms_group *group)
{
    if (group->service->zeroized)
        return "zeroized";
    if (group->server->trouble.problem)
        return "unreachable";
    if (group->troubles[GMS_TASK_SUBSCRIPTION].problem)
        return "refused";
    return group->subscription && (group->answered || group->last_refresh) ? "subscribed"
                                                                           : "waiting";
}

static json_t *last_error(const struct gms_group *group)
{
    struct error error;
    if (!gms_server_knows_kms(group->server, &error))
        return api_printable(error.text);
    const char *text = group->server->trouble.text;
    for (enum gms_task task = 0; !text && task < GMS_TASK_COUNT; task++)
        text = group->troubles[task].text;
    return api_printable(text ? text : "");
}

static const struct gmk *sending_key(const struct gms_group *group)
{
    nanos until;
    return group_keys_sending_gmk(group->keys, clock_read(CLOCK_REALTIME), &until);
}

struct rows {
    json_t *array, *common;
    const struct gmk *sending;
    size_t added;
};

static void add_key_row(void *context, const struct key_summary *key)
{
    struct rows *rows = context;
    const bool sending = rows->sending && rows->sending->material.id == key->id;
    json_t *row = json_copy(rows->common);
    json_object_update_new(row,
                           json_pack("{so,ss,sb}", "id", json_sprintf("0x%08x", key->id), "source",
                                     key_source_names[key->source], "sending", sending));
    json_object_update_new(row, describe_validity(key));
    json_array_append_new(rows->array, row);
    rows->added++;
}

/* One for each key, or else one without. */
static void add_rows(const struct gms_group *group, json_t *array)
{
    struct rows rows = {.array = array, .sending = sending_key(group)};
    rows.common =
        json_pack("{so,ss,ss,sb,so,so,so}", "group", api_printable(group->id), "gms",
                  group->server->section->name, "subscription", state_of(group), "protected",
                  !group->document.clear, "regrouped", api_printable(group->document.temporary_id),
                  "last_refresh", group->last_refresh ? api_time(group->last_refresh) : json_null(),
                  "last_error", last_error(group));
    key_table_list(group->service->table, group->id, add_key_row, &rows);
    if (!rows.added)
        json_array_append(array, rows.common);
    json_decref(rows.common);
}

/* By name or by MCPTT ID. It is true, with NULL, if none was asked for. */
static bool find_requested(const struct gms_service *service, const struct request *request,
                           struct gms_group **group, struct error *error)
{
    const char *text = request_text(request, "group");
    const char *id = groups_mcptt_id(service->daemon->gateway, text);
    *group = id ? gms_group_find(service, id) : NULL;
    return !id || *group || failure(error, "no GMS has the group %.64s", spelling_quotable(text));
}

static json_t *handle_list(void *state, struct request *request, struct error *error)
{
    const struct gms_service *service = state;
    struct gms_group *group;
    if (!find_requested(service, request, &group, error))
        return NULL;
    json_t *rows = json_array();
    if (group) {
        add_rows(group, rows);
        return json_pack("{so}", "keys", rows);
    }
    const uint64_t from = request_number(request, "from", 0);
    uint64_t place = 0;
    for (group = TAILQ_FIRST(&service->groups); group && json_array_size(rows) < PAGE_ROWS;
         group = TAILQ_NEXT(group, link))
        if (place++ >= from)
            add_rows(group, rows);
    return json_pack("{so,so*}", "keys", rows, "next",
                     group ? json_integer((json_int_t)place) : NULL);
}

static json_t *handle_refresh(void *state, struct request *request, struct error *error)
{
    struct gms_service *service = state;
    struct gms_group *group;
    if (TAILQ_EMPTY(&service->servers))
        return refusal(error, "the configuration has no [gms]");
    if (!find_requested(service, request, &group, error))
        return NULL;
    gms_refresh(service, group);
    return json_object();
}

const struct command gms_commands[] = {
    {"gms list", handle_list, .arguments = {{.name = "group"}, {"from", .type = ARGUMENT_NUMBER}}},
    {"gms refresh", handle_refresh, .audited = true, .arguments = {{.name = "group"}}},
    {0},
};

enum figure { GROUPS, KEYED, FAILING, REACHABLE, NOTIFICATIONS, ADDED, REVOKED, FIGURE_COUNT };

static const struct {
    const char *name, *metric, *help;
} figures[FIGURE_COUNT] = {
    [GROUPS] = {"groups", "gms_groups", "Groups that get their keys from a GMS."},
    [KEYED] = {"keyed", "gms_groups_keyed", "Those that have an active GMK, or need none."},
    [FAILING] = {"failing", "gms_groups_failing", "Those whose last refresh failed."},
    [REACHABLE] = {"reachable", "gms_reachable", "1 if the GMS answered when it was last asked."},
    [NOTIFICATIONS] = {"notifications", "gms_notifications_total", "NOTIFYs received."},
    [ADDED] = {"keys_added", "gms_keys_added_total", "New GMKs."},
    [REVOKED] = {"keys_revoked", "gms_keys_revoked_total", "GMKs that the GMS revoked."},
};

static uint64_t measure(const struct gms_server *server, enum figure figure)
{
    uint64_t values[FIGURE_COUNT] = {
        [REACHABLE] = server->reachable,
        [NOTIFICATIONS] = server->notifications,
        [ADDED] = server->keys_added,
        [REVOKED] = server->keys_revoked,
    };
    const struct gms_group *group = TAILQ_FIRST(&server->service->groups);
    for (; figure < REACHABLE && group; group = TAILQ_NEXT(group, link)) {
        if (group->server != server)
            continue;
        values[GROUPS]++;
        values[KEYED] += figure == KEYED && (group->document.clear || sending_key(group));
        values[FAILING] += group->failures > 0;
    }
    return values[figure];
}

void gms_add_status(void *state, json_t *status)
{
    const struct gms_service *service = state;
    if (TAILQ_EMPTY(&service->servers))
        return;
    json_t *rows = json_array();
    const struct gms_server *server;
    TAILQ_FOREACH (server, &service->servers, link) {
        json_t *row = json_pack("{ss}", "name", server->section->name);
        for (enum figure figure = 0; figure < FIGURE_COUNT; figure++)
            json_object_set_new(row, figures[figure].name,
                                json_integer((json_int_t)measure(server, figure)));
        json_object_set_new(row, "slowest_revocation_ms",
                            json_real((double)server->slowest_revocation / MILLISECOND));
        json_array_append_new(rows, row);
    }
    json_object_set_new(status, "gms", rows);
}

void gms_add_metrics(void *state, struct metrics *metrics)
{
    const struct gms_service *service = state;
    const struct gms_server *server;
    for (enum figure figure = 0; figure < FIGURE_COUNT; figure++) {
        metrics_family(metrics, figures[figure].metric, figures[figure].help);
        TAILQ_FOREACH (server, &service->servers, link)
            metrics_sample(metrics, (double)measure(server, figure), "gms", server->section->name,
                           NULL);
    }
    metrics_family(metrics, "gms_problems_total", "What went wrong with a GMS, by cause.");
    TAILQ_FOREACH (server, &service->servers, link)
        for (enum gms_problem problem = 1; problem < GMS_PROBLEM_COUNT; problem++)
            metrics_sample(metrics, (double)server->problems[problem], "gms", server->section->name,
                           "problem", gms_problem_names[problem], NULL);
}
