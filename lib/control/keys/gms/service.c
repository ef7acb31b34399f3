/* Keeps one server for each [gms] section, and one gms_group for each of its groups. */
#include <search.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "lib/control/daemon/stored_state.h"
#include "lib/control/keys/gms/private.h"

#define HOUSEKEEPING_PERIOD SECOND

enum { PREPARE_THREADS = 4, DOCUMENT_THREADS = 4 };

struct gms_group *gms_group_find(const struct gms_service *service, const char *id)
{
    struct gms_group *const *found = tfind(id, &service->groups_by_id, text_compare);
    return found ? *found : NULL;
}

static void free_group(struct gms_group *group)
{
    struct gms_service *service = group->service;
    tdelete(group, &service->groups_by_id, text_compare);
    TAILQ_REMOVE(&service->groups, group, link);
    key_table_release_group(service->table, group->keys);
    secret_release(group->held);
    free(group);
}

/* The first server to ask for a group in a review gets it. */
static void keep_group(struct gms_server *server, const char *id)
{
    struct gms_service *service = server->service;
    struct gms_group *group = gms_group_find(service, id);
    if (!group) {
        group = memory_zeroed(sizeof(*group));
        snprintf(group->id, sizeof(group->id), "%s", id);
        group->service = service;
        group->keys = memory_checked(key_table_hold_group(service->table, id));
        memory_checked(tsearch(group, &service->groups_by_id, text_compare));
        TAILQ_INSERT_TAIL(&service->groups, group, link);
    }
    if (group->review != service->review && group->server != server) {
        gms_group_detach(group, true);
        gms_group_attach(group, server);
        if (!*server->config->xcap_root)
            documents_forget(group);
        *group->etag = '\0'; /* another server's means nothing */
    }
    group->review = service->review;
}

static struct gms_server *server_for(struct gms_service *service, struct section *section,
                                     bool reloaded)
{
    struct gms_server *server;
    TAILQ_FOREACH (server, &service->servers, link)
        if (reloaded ? gms_server_matches(server, section)
                     : !strcmp(server->section->name, section->name))
            break;
    if (!server)
        server = gms_server_create(service, section);
    server->review = service->review;
    return server;
}

static void keep_configured_groups(struct gms_service *service, bool reloaded)
{
    const struct gateway *gateway = service->daemon->gateway;
    const struct section_list sections = config_sections(gateway->config, &gms_section);
    struct gms_server *for_the_rest = NULL;
    for (size_t i = 0; i < sections.count; i++) {
        const struct text_list *groups = &((struct gms_config *)sections.items[i]->values)->groups;
        struct gms_server *server = server_for(service, sections.items[i], reloaded);
        for (size_t j = 0; j < groups->count; j++)
            keep_group(server, gms_group_id(gateway->config, groups->items[j]));
        if (!groups->count)
            for_the_rest = server;
    }
    const struct group *each = for_the_rest ? TAILQ_FIRST(&gateway->groups) : NULL;
    for (; each; each = TAILQ_NEXT(each, link))
        if (!group_configuration(each)->call.mcptt.clear)
            keep_group(for_the_rest, group_configuration(each)->call.mcptt.group_id);
    service->group_serial = gateway->last_group_serial;
    service->group_count = gateway->group_count;
}

static void pump_all(struct gms_service *service)
{
    struct gms_server *server;
    TAILQ_FOREACH (server, &service->servers, link)
        gms_server_pump(server);
}

/* A group whose GMS has changed keeps its keys until the new one replaces them. */
static void review(struct gms_service *service, bool reloaded)
{
    service->review++;
    keep_configured_groups(service, reloaded);
    for (struct gms_group *one = TAILQ_FIRST(&service->groups), *next; one; one = next) {
        next = TAILQ_NEXT(one, link);
        if (one->review == service->review)
            continue;
        keys_forget(one);
        documents_forget(one);
        gms_group_detach(one, true);
        free_group(one);
    }
    for (struct gms_server *one = TAILQ_FIRST(&service->servers), *next; one; one = next) {
        next = TAILQ_NEXT(one, link);
        if (one->review != service->review)
            gms_server_destroy(one);
    }
}

void gms_refresh(struct gms_service *service, struct gms_group *group)
{
    if (service->zeroized)
        group = NULL;
    service->zeroized = false;
    kms_service_resume(service->kms);
    struct gms_group *one = group ? group : TAILQ_FIRST(&service->groups);
    for (; one; one = group ? NULL : TAILQ_NEXT(one, link)) {
        *one->etag = '\0';
        gms_group_enqueue(one);
        if (one->server->pause.loop)
            loop_timer_start(service->daemon->loop, &one->server->pause, 0);
    }
    pump_all(service);
}

static void run_housekeeping(void *context)
{
    struct gms_service *service = context;
    const struct gateway *gateway = service->daemon->gateway;
    loop_timer_start(service->daemon->loop, &service->housekeeping, HOUSEKEEPING_PERIOD);
    const int64_t now = time(NULL);
    struct gms_group *group;
    TAILQ_FOREACH (group, &service->groups, link)
        keys_sweep(group, now);
    struct gms_server *server;
    TAILQ_FOREACH (server, &service->servers, link)
        if (server->notifier)
            gms_notifier_sweep(server->notifier);
    if (gateway->last_group_serial != service->group_serial ||
        gateway->group_count != service->group_count)
        review(service, false);
    pump_all(service);
}

static void tick(void *state)
{
    struct gms_service *service = state;
    struct gms_server *server;
    TAILQ_FOREACH (server, &service->servers, link)
        gms_server_watch_connection(server);
    const uint64_t generation = kms_service_generation(service->kms);
    if (generation == service->kms_service_generation)
        return;
    service->kms_service_generation = generation;
    struct gms_group *group;
    TAILQ_FOREACH (group, &service->groups, link)
        if (group->troubles[GMS_TASK_KEYS].problem == GMS_NO_IDENTITY_KEY)
            gms_group_enqueue(group);
    pump_all(service);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct gms_service *service = state;
    *service = (struct gms_service){
        .daemon = daemon,
        .table = daemon->gateway->context.keys,
        .state = daemon_stored_state(daemon),
        .kms = kms_service_of(daemon),
        .prepare_jobs = work_queue_create(daemon->loop, PREPARE_THREADS, false),
        .documents = work_queue_create(daemon->loop, DOCUMENT_THREADS, true),
        .housekeeping = {.fire = run_housekeeping, .context = service},
    };
    TAILQ_INIT(&service->servers);
    TAILQ_INIT(&service->groups);
    review(service, true);
    if (!keys_restore(service, error) || !documents_restore(service, error))
        return false;
    loop_timer_start(daemon->loop, &service->housekeeping, 0);
    return true;
}

static void stop(void *state)
{
    struct gms_service *service = state;
    atomic_store(&service->stopping, true);
    loop_timer_stop(&service->housekeeping);
    for (struct gms_group *one = TAILQ_FIRST(&service->groups), *next; one; one = next) {
        next = TAILQ_NEXT(one, link);
        gms_group_detach(one, false);
        free_group(one);
    }
    for (struct gms_server *one = TAILQ_FIRST(&service->servers), *next; one; one = next) {
        next = TAILQ_NEXT(one, link);
        gms_server_destroy(one);
    }
    work_queue_destroy(service->prepare_jobs);
    work_queue_destroy(service->documents);
}

static void commit(void *state, json_t *summary)
{
    struct gms_service *service = state;
    if (service->zeroized)
        gms_refresh(service, NULL);
    review(service, true);
    pump_all(service);
}

static void zeroize(void *state, unsigned kinds)
{
    struct gms_service *service = state;
    if (!(kinds & KEY_KIND_BIT(KEY_GMK)))
        return;
    service->zeroized = true;
    struct gms_group *group;
    TAILQ_FOREACH (group, &service->groups, link) {
        notify_handler_cancel(group);
        secret_release(group->held);
        group->held = NULL;
        group->held_count = 0;
    }
    state_write_values(service->state, "DELETE FROM gms_keys", NULL, 0);
}

const struct service gms_service = {
    .size = sizeof(struct gms_service),
    .commands = gms_commands,
    .start = start,
    .stop = stop,
    .commit = commit,
    .tick = tick,
    .zeroize = zeroize,
    .status = gms_add_status,
    .metrics = gms_add_metrics,
};
