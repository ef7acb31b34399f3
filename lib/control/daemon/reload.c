#include "lib/control/daemon/reload.h"

#include "base/memory.h"
#include "keys/table/draft.h"
#include "lib/control/loop/work.h"

/* Ample for a worker that is running to take up its calls' new key names. */
#define RENAMING_TIME SECOND

/* Who is waiting for one reading of the files. */
struct askers {
    struct request **requests;
    size_t count;
    bool signal;
};

struct reloader {
    struct daemon *daemon;
    /* One lasting thread. A new one for each reading would move between malloc's arenas, and each
     * would stay as large as a configuration. NULL once the daemon is stopping. */
    struct work_queue *reader;
    /* Those who ask during a reading wait for the next, since the files may have changed. */
    struct askers current, waiting;
    bool reading;
    uint64_t done, refused;
    bool last_refused;
    json_t *summary;    /* NULL for a refusal */
    nanos names_expire; /* when renamed keys lose their old names; 0 if they have */

    /* The reading thread's, during a reading. */
    const char *path;
    struct config *next;
    struct error error;
};

static size_t prepare_services(struct daemon *daemon, struct config *next, struct error *error)
{
    size_t count = 0;
    for (; count < SERVICE_COUNT; count++) {
        const struct service *service = services[count];
        if (service->prepare && !service->prepare(daemon_state(daemon, service), next, error))
            break;
    }
    return count;
}

/* `*next` is NULL if it was not read. On success it is left as the old configuration. */
static json_t *apply(struct daemon *daemon, struct config **next, struct error *error)
{
    struct gateway *gateway = daemon->gateway;
    if (daemon->stopping)
        return refusal(error, "the daemon is stopping");
    if (!*next || !config_check_reload(gateway->config, *next, error))
        return NULL;
    size_t prepared = prepare_services(daemon, *next, error);
    struct group_changes groups;
    struct group_plan *plan =
        prepared == SERVICE_COUNT ? groups_prepare(gateway, *next, &groups, error) : NULL;
    if (!plan) {
        while (prepared--)
            if (services[prepared]->abandon)
                services[prepared]->abandon(daemon_state(daemon, services[prepared]));
        return NULL;
    }
    /* Nothing has changed so far. The keys go first, so that a new call has them at once. */
    keyring_publish(gateway->keyring);
    const bool whole = groups_commit(gateway, plan, error);
    struct config *old = gateway->config;
    gateway->config = *next;
    *next = old;
    json_t *summary = json_pack("{si,si,si,si}", "groups_added", (int)groups.added,
                                "groups_changed", (int)groups.changed, "groups_removed",
                                (int)groups.removed, "groups_kept", (int)groups.kept);
    for (size_t i = 0; i < SERVICE_COUNT; i++)
        if (services[i]->commit)
            services[i]->commit(daemon_state(daemon, services[i]), summary);
    config_hand_over_keys(gateway->config, old);
    if (whole)
        return summary;
    json_decref(summary);
    error_prefix(error, "the keys and settings were reloaded, but no group was");
    return NULL;
}

static void read_files(void *context)
{
    struct reloader *reloader = context;
    reloader->next = config_load(reloader->path, &reloader->error);
}

static void free_leftover(void *context)
{
    struct reloader *reloader = context;
    config_free(reloader->next);
    reloader->next = NULL;
}

static void start_reading(struct reloader *reloader);

static void conclude(void *context, bool ran)
{
    struct reloader *reloader = context;
    struct daemon *daemon = reloader->daemon;
    json_t *summary = reloader->summary;
    reloader->last_refused = !summary;
    ++*(summary ? &reloader->done : &reloader->refused);

    if (reloader->current.signal)
        server_audit(daemon->server, "SIGHUP", "reload", summary, &reloader->error);
    for (size_t i = 0; i < reloader->current.count; i++)
        request_finish(reloader->current.requests[i], json_incref(summary), &reloader->error);
    free(reloader->current.requests);
    json_decref(summary);
    reloader->reading = false;
    if (reloader->waiting.count || reloader->waiting.signal)
        start_reading(reloader);
}

static void take_effect(void *context, bool ran)
{
    struct reloader *reloader = context;
    struct daemon *daemon = reloader->daemon;
    reloader->summary = apply(daemon, &reloader->next, &reloader->error);
    reloader->names_expire = clock_read(CLOCK_MONOTONIC) + RENAMING_TIME;
    work_queue_add(loop_work_queue(daemon->loop), free_leftover, conclude, reloader);
}

static void start_reading(struct reloader *reloader)
{
    reloader->reading = true;
    reloader->current = reloader->waiting;
    reloader->waiting = (struct askers){0};
    reloader->path = config_path(reloader->daemon->gateway->config);
    if (reloader->reader)
        work_queue_add(reloader->reader, read_files, take_effect, reloader);
    else
        take_effect(reloader, false);
}

void reload_begin(struct daemon *daemon, struct request *request)
{
    struct reloader *reloader = daemon_state(daemon, &reload_service);
    struct askers *waiting = &reloader->waiting;
    if (request) {
        waiting->requests = memory_extend(waiting->requests, waiting->count, sizeof(void *));
        waiting->requests[waiting->count++] = request;
    } else {
        waiting->signal = true;
    }
    if (!reloader->reading)
        start_reading(reloader);
}

static json_t *handle_reload(void *state, struct request *request, struct error *error)
{
    reload_begin(((struct reloader *)state)->daemon, request);
    return request_defer(request);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct reloader *reloader = state;
    reloader->daemon = daemon;
    reloader->reader = work_queue_create(daemon->loop, 1, false);
    return true;
}

static void stop(void *state)
{
    struct reloader *reloader = state;
    work_queue_destroy(reloader->reader);
    reloader->reader = NULL;
}

static void expire_old_names(void *state)
{
    struct reloader *reloader = state;
    if (!reloader->names_expire || clock_read(CLOCK_MONOTONIC) < reloader->names_expire)
        return;
    const struct gateway *gateway = reloader->daemon->gateway;
    struct plane_status status;
    plane_read_status(gateway->plane, &status);
    for (unsigned i = 0; i < status.worker_count; i++)
        if (status.workers[i].stall > RENAMING_TIME / 2)
            return;
    key_table_forget_old_names(gateway->context.keys);
    reloader->names_expire = 0;
}

static void add_status(void *state, json_t *status)
{
    const struct reloader *reloader = state;
    json_object_set_new(status, "reloads", json_integer((json_int_t)reloader->done));
    json_object_set_new(status, "last_reload_refused", json_boolean(reloader->last_refused));
}

static void add_metrics(void *state, struct metrics *metrics)
{
    const struct reloader *reloader = state;
    metrics_family(metrics, "reloads_total", "Reloads of the configuration.");
    metrics_sample(metrics, (double)reloader->done, "result", "done", NULL);
    metrics_sample(metrics, (double)reloader->refused, "result", "refused", NULL);
    metrics_single(metrics, "last_reload_refused", "1 if the last reload was refused.",
                   reloader->last_refused);
}

const struct service reload_service = {
    .size = sizeof(struct reloader),
    .commands = (const struct command[]){{"reload", handle_reload, .audited = true}, {0}},
    .start = start,
    .stop = stop,
    .tick = expire_old_names,
    .status = add_status,
    .metrics = add_metrics,
};
