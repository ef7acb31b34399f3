#include "lib/control/gateway/calls.h"

#include <search.h>

#include "base/memory.h"
#include "lib/control/config/spelling.h"
#include "lib/control/gateway/links.h"

/* Each tree's keys point at the member that it is sorted by. */
static int compare_serials(const void *left, const void *right)
{
    const uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(const char *const *)a, *(const char *const *)b);
}

struct live_call *calls_find(const struct gateway *gateway, const char *name)
{
    void **found = tfind(&name, &gateway->calls_by_name, compare_names);
    return found ? CONTAINER_OF(*found, struct live_call, name) : NULL;
}

struct live_call *calls_require(const struct gateway *gateway, const char *name,
                                struct error *error)
{
    struct live_call *call = calls_find(gateway, name);
    if (!call)
        error_set(error, "there is no call named %.64s", spelling_quotable(name));
    return call;
}

struct live_call *calls_find_serial(const struct gateway *gateway, uint64_t serial)
{
    void **found = tfind(&serial, &gateway->calls_by_serial, compare_serials);
    return found ? CONTAINER_OF(*found, struct live_call, serial) : NULL;
}

struct live_call *calls_prepare(struct gateway *gateway, const struct call_config *config,
                                const char *origin, void *owner, struct error *error)
{
    struct call *call = call_create(config, &gateway->context, error);
    if (!call)
        return NULL;
    struct live_call *live = memory_zeroed(sizeof(*live));
    *live = (struct live_call){
        .call = call,
        .name = call_configuration(call)->name,
        .serial = call_serial(call),
        .keys = memory_checked(key_table_hold_group(gateway->context.keys, config->mcptt.group_id)),
        .origin = origin,
        .owner = owner,
    };
    TAILQ_INIT(&live->links);
    return live;
}

static void free_record(struct gateway *gateway, struct live_call *call)
{
    links_forget(gateway, call);
    key_table_release_group(gateway->context.keys, call->keys);
    free(call);
}

void calls_discard(struct gateway *gateway, struct live_call *prepared)
{
    call_destroy(prepared->call);
    free_record(gateway, prepared);
}

static void unlist(struct gateway *gateway, struct live_call *call)
{
    TAILQ_REMOVE(&gateway->calls, call, link);
    tdelete(&call->serial, &gateway->calls_by_serial, compare_serials);
}

/* A worker that is held up may still have the call, so the plane frees that. */
static void discard_removed(struct gateway *gateway, struct live_call *call)
{
    unlist(gateway, call);
    plane_destroy_call(gateway->plane, call->call);
    free_record(gateway, call);
}

static void remove_names(struct gateway *gateway, struct live_call *const *calls, size_t count)
{
    for (size_t i = 0; i < count; i++)
        tdelete(&calls[i]->name, &gateway->calls_by_name, compare_names);
}

/* Stops at a name that is taken, and returns how many it added. */
static size_t add_names(struct gateway *gateway, struct live_call *const *calls, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        void **entry =
            memory_checked(tsearch(&calls[i]->name, &gateway->calls_by_name, compare_names));
        if (*entry != &calls[i]->name)
            return i;
    }
    return count;
}

static bool change_plane(struct plane *plane, struct live_call *const *removed,
                         size_t removed_count, struct live_call *const *added, size_t added_count,
                         struct error *error)
{
    struct call **calls = memory_zeroed((removed_count + added_count) * sizeof(void *));
    for (size_t i = 0; i < removed_count; i++)
        calls[i] = removed[i]->call;
    for (size_t i = 0; i < added_count; i++)
        calls[removed_count + i] = added[i]->call;
    const bool changed =
        plane_change_calls(plane, calls, removed_count, calls + removed_count, added_count, error);
    free(calls);
    return changed;
}

bool calls_change(struct gateway *gateway, struct live_call *const *removed, size_t removed_count,
                  struct live_call *const *added, size_t added_count, struct error *error)
{
    remove_names(gateway, removed, removed_count);
    const size_t named = add_names(gateway, added, added_count);
    if (named < added_count)
        error_set(error, "there is already a call named %s", added[named]->name);
    if (named < added_count ||
        !change_plane(gateway->plane, removed, removed_count, added, added_count, error)) {
        remove_names(gateway, added, named);
        add_names(gateway, removed, removed_count);
        return false;
    }
    for (size_t i = 0; i < removed_count; i++)
        discard_removed(gateway, removed[i]);
    for (size_t i = 0; i < added_count; i++) {
        TAILQ_INSERT_TAIL(&gateway->calls, added[i], link);
        memory_checked(tsearch(&added[i]->serial, &gateway->calls_by_serial, compare_serials));
    }
    return true;
}

void calls_remove(struct gateway *gateway, struct live_call *call)
{
    plane_remove_calls(gateway->plane, &call->call, 1);
    remove_names(gateway, &call, 1);
    discard_removed(gateway, call);
}

void calls_discard_all(struct gateway *gateway)
{
    for (struct live_call *call = TAILQ_FIRST(&gateway->calls), *next; call; call = next) {
        next = TAILQ_NEXT(call, link);
        remove_names(gateway, &call, 1);
        unlist(gateway, call);
        calls_discard(gateway, call);
    }
}
