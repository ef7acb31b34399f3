/* Keeps one server for each [gms] section, and one follower for each of its groups. */
#include <search.h>
#include <stdio.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "lib/control/daemon/stored_state.h"
#include "lib/control/keys/gms/private.h"

#define HOUSEKEEPING_PERIOD SECOND

enum { ERRAND_THREADS = 4, DOCUMENT_THREADS = 4 };

struct follower *follower_find(const struct gms_service *service, const char *id)
{
    struct follower *const *found = tfind(id, &service->followers_by_id, text_compare);
    return found ? *found : NULL;
}

static void free_follower(struct follower *follower)
{
    struct gms_service *service = follower->service;
    tdelete(follower, &service->followers_by_id, text_compare);
    TAILQ_REMOVE(&service->followers, follower, link);
    key_table_release_group(service->table, follower->keys);
    secret_release(follower->held);
    free(follower);
}

/* The first server to ask for a group in a review gets it. */
static void follow(struct gms_server *server, const char *id)
{
    struct gms_service *service = server->service;
    struct follower *follower = follower_find(service, id);
    if (!follower) {
        follower = memory_zeroed(sizeof(*follower));
        snprintf(follower->id, sizeof(follower->id), "%s", id);
        follower->service = service;
        follower->keys = memory_checked(key_table_hold_group(service->table, id));
        memory_checked(tsearch(follower, &service->followers_by_id, text_compare));
        TAILQ_INSERT_TAIL(&service->followers, follower, link);
    }
    if (follower->review != service->review && follower->server != server) {
        follower_detach(follower, true);
        follower_attach(follower, server);
        if (!*server->config->xcap_root)
            documents_forget(follower);
        *follower->etag = '\0'; /* another server's means nothing */
    }
    follower->review = service->review;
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

static void follow_wanted(struct gms_service *service, bool reloaded)
{
    const struct gateway *gateway = service->daemon->gateway;
    const struct section_list sections = config_sections(gateway->config, &gms_section);
    struct gms_server *for_the_rest = NULL;
    for (size_t i = 0; i < sections.count; i++) {
        const struct text_list *groups = &((struct gms_config *)sections.items[i]->values)->groups;
        struct gms_server *server = server_for(service, sections.items[i], reloaded);
        for (size_t j = 0; j < groups->count; j++)
            follow(server, gms_group_id(gateway->config, groups->items[j]));
        if (!groups->count)
            for_the_rest = server;
    }
    const struct group *group = for_the_rest ? TAILQ_FIRST(&gateway->groups) : NULL;
    for (; group; group = TAILQ_NEXT(group, link))
        if (!group_configuration(group)->call.mcptt.clear)
            follow(for_the_rest, group_configuration(group)->call.mcptt.group_id);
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
    follow_wanted(service, reloaded);
    for (struct follower *one = TAILQ_FIRST(&service->followers), *next; one; one = next) {
        next = TAILQ_NEXT(one, link);
        if (one->review == service->review)
            continue;
        keys_forget(one);
        documents_forget(one);
        follower_detach(one, true);
        free_follower(one);
    }
    for (struct gms_server *one = TAILQ_FIRST(&service->servers), *next; one; one = next) {
        next = TAILQ_NEXT(one, link);
        if (one->review != service->review)
            gms_server_destroy(one);
    }
}

void gms_refresh(struct gms_service *service, struct follower *follower)
{
    if (service->zeroized)
        follower = NULL;
    service->zeroized = false;
    identity_resume(service->identity);
    struct follower *one = follower ? follower : TAILQ_FIRST(&service->followers);
    for (; one; one = follower ? NULL : TAILQ_NEXT(one, link)) {
        *one->etag = '\0';
        follower_enqueue(one);
        if (one->server->pause.loop)
            timer_start(service->daemon->loop, &one->server->pause, 0);
    }
    pump_all(service);
}

static void keep_house(void *context)
{
    struct gms_service *service = context;
    const struct gateway *gateway = service->daemon->gateway;
    timer_start(service->daemon->loop, &service->housekeeping, HOUSEKEEPING_PERIOD);
    const int64_t now = time(NULL);
    struct follower *follower;
    TAILQ_FOREACH (follower, &service->followers, link)
        keys_sweep(follower, now);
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
    const uint64_t generation = identity_generation(service->identity);
    if (generation == service->identity_generation)
        return;
    service->identity_generation = generation;
    struct follower *follower;
    TAILQ_FOREACH (follower, &service->followers, link)
        if (follower->troubles[DUTY_KEYS].problem == GMS_NO_IDENTITY_KEY)
            follower_enqueue(follower);
    pump_all(service);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct gms_service *service = state;
    *service = (struct gms_service){
        .daemon = daemon,
        .table = daemon->gateway->context.keys,
        .state = daemon_stored_state(daemon),
        .identity = daemon_identity_keys(daemon),
        .errands = work_queue_create(daemon->loop, ERRAND_THREADS, false),
        .documents = work_queue_create(daemon->loop, DOCUMENT_THREADS, true),
        .housekeeping = {.fire = keep_house, .context = service},
    };
    TAILQ_INIT(&service->servers);
    TAILQ_INIT(&service->followers);
    review(service, true);
    if (!keys_restore(service, error) || !documents_restore(service, error))
        return false;
    timer_start(daemon->loop, &service->housekeeping, 0);
    return true;
}

static void stop(void *state)
{
    struct gms_service *service = state;
    atomic_store(&service->stopping, true);
    timer_stop(&service->housekeeping);
    for (struct follower *one = TAILQ_FIRST(&service->followers), *next; one; one = next) {
        next = TAILQ_NEXT(one, link);
        follower_detach(one, false);
        free_follower(one);
    }
    for (struct gms_server *one = TAILQ_FIRST(&service->servers), *next; one; one = next) {
        next = TAILQ_NEXT(one, link);
        gms_server_destroy(one);
    }
    work_queue_destroy(service->errands);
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
    struct follower *follower;
    TAILQ_FOREACH (follower, &service->followers, link) {
        intake_cancel(follower);
        secret_release(follower->held);
        follower->held = NULL;
        follower->held_count = 0;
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
