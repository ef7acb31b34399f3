#include "lib/control/gateway/groups.h"

#include <search.h>

#include "base/memory.h"
#include "base/text.h"
#include "lib/control/config/spelling.h"
#include "lib/control/gateway/calls.h"
#include "lib/control/gateway/diagnosis.h"
#include "lib/control/gateway/links.h"
#include "lib/control/gateway/renaming.h"

struct call_list {
    struct live_call **items;
    size_t count;
};

/* What a change adds and removes. */
struct group_plan {
    const struct config *config; /* NULL for a group from the socket */
    struct group **coming, **going;
    size_t coming_count, going_count;
};

struct group *groups_find(const struct gateway *gateway, const char *name)
{
    struct group **found = tfind(name, &gateway->groups_by_name, text_compare);
    return found ? *found : NULL;
}

const char *groups_mcptt_id(const struct gateway *gateway, const char *text)
{
    const struct group *group = text ? groups_find(gateway, text) : NULL;
    return group ? group_configuration(group)->call.mcptt.group_id : text;
}

const char *group_origin(const struct section *section)
{
    return section->file ? "file" : "socket";
}

void groups_watch(struct gateway *gateway, struct group_watcher *watcher)
{
    watcher->gateway = gateway;
    TAILQ_INSERT_TAIL(&gateway->group_watchers, watcher, link);
}

void groups_unwatch(struct group_watcher *watcher)
{
    if (watcher->gateway)
        TAILQ_REMOVE(&watcher->gateway->group_watchers, watcher, link);
    watcher->gateway = NULL;
}

static void tell_watchers(const struct gateway *gateway)
{
    const struct group_watcher *watcher;
    TAILQ_FOREACH (watcher, &gateway->group_watchers, link)
        watcher->changed(watcher->context);
}

static void free_group(struct group *group)
{
    section_release(group->section);
    free(group);
}

static void unlist(struct gateway *gateway, struct group *group)
{
    TAILQ_REMOVE(&gateway->groups, group, link);
    tdelete(group, &gateway->groups_by_name, text_compare);
    gateway->group_count--;
    free_group(group);
}

static void enlist(struct gateway *gateway, struct group *group)
{
    group->serial = ++gateway->last_group_serial;
    TAILQ_INSERT_TAIL(&gateway->groups, group, link);
    memory_checked(tsearch(group, &gateway->groups_by_name, text_compare));
    gateway->group_count++;
}

static void append_call(struct call_list *list, struct live_call *call)
{
    if (!call)
        return;
    list->items = memory_extend(list->items, list->count, sizeof(void *));
    list->items[list->count++] = call;
}

static bool plan_addition(struct gateway *gateway, struct group_plan *plan, struct section *section,
                          struct error *error)
{
    const struct group_config *config = section->values;
    struct live_call *call = NULL;
    if (config->standing) {
        call = calls_prepare(gateway, &config->call, group_origin(section), NULL, error);
        if (!call) {
            section_blame(section, NULL, error);
            return false;
        }
    }
    struct group *group = memory_zeroed(sizeof(*group));
    *group = (struct group){.section = section_hold(section), .call = call};
    memcpy(group->name, section->name, sizeof(group->name));
    plan->coming = memory_extend(plan->coming, plan->coming_count, sizeof(void *));
    plan->coming[plan->coming_count++] = group;
    return true;
}

static void plan_removal(struct group_plan *plan, struct group *group)
{
    plan->going = memory_extend(plan->going, plan->going_count, sizeof(void *));
    plan->going[plan->going_count++] = group;
    group->going = true;
}

static bool change_calls(struct gateway *gateway, const struct group_plan *plan,
                         struct error *error)
{
    struct call_list added = {0}, removed = {0};
    for (size_t i = 0; i < plan->going_count; i++)
        if (plan->going[i]->going)
            append_call(&removed, plan->going[i]->call);
    for (size_t i = 0; i < plan->coming_count; i++)
        append_call(&added, plan->coming[i]->call);
    const bool changed =
        calls_change(gateway, removed.items, removed.count, added.items, added.count, error);
    free(added.items);
    free(removed.items);
    return changed;
}

static void take_over_call(struct gateway *gateway, struct group *group)
{
    group->call = group->donor->call;
    group->call->origin = group_origin(group->section);
    group->donor = NULL;
    plane_redirect_call(gateway->plane, group->call->call, &group_configuration(group)->call);
}

/* Carries the plan out if it is `whole` and the plane agrees, and frees it either way. */
static bool conclude(struct gateway *gateway, struct group_plan *plan, bool whole,
                     struct error *error)
{
    const bool done = whole && change_calls(gateway, plan, error);
    for (size_t i = 0; i < plan->coming_count; i++) {
        if (done && plan->coming[i]->donor)
            take_over_call(gateway, plan->coming[i]);
        else if (!done && plan->coming[i]->call)
            calls_discard(gateway, plan->coming[i]->call);
    }
    for (size_t i = 0; done && i < plan->going_count; i++)
        unlist(gateway, plan->going[i]);
    for (size_t i = 0; i < plan->coming_count; i++) {
        if (done)
            enlist(gateway, plan->coming[i]);
        else
            free_group(plan->coming[i]);
    }
    free(plan->coming);
    free(plan->going);
    return done;
}

/* So that no group keeps an old configuration's memory, or names its line. */
static void adopt_section(struct group *group)
{
    section_release(group->section);
    group->section = section_hold(group->next);
    if (group->call)
        group->call->origin = group_origin(group->section);
}

static bool check_names(const struct gateway *gateway, const struct group_plan *plan,
                        struct error *error)
{
    for (size_t i = 0; i < plan->coming_count; i++) {
        const char *name = plan->coming[i]->name;
        const struct live_call *namesake = plan->coming[i]->call ? calls_find(gateway, name) : NULL;
        const struct group *old = groups_find(gateway, name);
        if (namesake && !(old && old->call == namesake))
            return failure(error, "there is already a call named %s", name);
    }
    return true;
}

static size_t list_calls(struct group *const *groups, size_t count, struct call **calls)
{
    size_t listed = 0;
    for (size_t i = 0; i < count; i++)
        if (groups[i]->call)
            calls[listed++] = groups[i]->call->call;
    return listed;
}

/* All that calls_change could refuse. */
static bool check_plan(const struct gateway *gateway, const struct group_plan *plan,
                       struct error *error)
{
    struct call **calls = memory_zeroed((plan->going_count + plan->coming_count) * sizeof(void *));
    const size_t removed = list_calls(plan->going, plan->going_count, calls);
    const size_t added = list_calls(plan->coming, plan->coming_count, calls + removed);
    const bool good =
        check_names(gateway, plan, error) &&
        plane_check_change(gateway->plane, calls, removed, calls + removed, added, error);
    free(calls);
    return good;
}

static bool end_load(struct gateway *gateway, struct group_plan *plan, bool whole,
                     struct error *error)
{
    const bool done = conclude(gateway, plan, whole, error);
    free(plan);
    struct group *group;
    TAILQ_FOREACH (group, &gateway->groups, link) {
        if (done && group->next)
            adopt_section(group);
        group->next = NULL;
        group->going = false;
    }
    if (done)
        tell_watchers(gateway);
    return done;
}

struct group_plan *groups_prepare(struct gateway *gateway, const struct config *config,
                                  struct group_changes *changes, struct error *error)
{
    struct group_plan *plan = memory_zeroed(sizeof(*plan));
    plan->config = config;
    *changes = (struct group_changes){0};
    const struct section_list sections = config_sections(config, &group_section);
    struct group *group;
    bool whole = true;
    for (size_t i = 0; whole && i < sections.count; i++) {
        group = groups_find(gateway, sections.items[i]->name);
        if (group)
            group->next = sections.items[i];
        if (group && !section_difference(group->section, group->next)) {
            changes->kept++;
            continue;
        }
        if (group)
            plan_removal(plan, group);
        ++*(group ? &changes->changed : &changes->added);
        whole = plan_addition(gateway, plan, sections.items[i], error);
    }
    TAILQ_FOREACH (group, &gateway->groups, link) {
        if (group->section->file && !group->next) {
            plan_removal(plan, group);
            changes->removed++;
        }
    }
    if (whole &&
        (check_plan(gateway, plan, error) || failure_in(error, "%s", config_path(config))) &&
        links_check(gateway, config, error))
        return plan;
    end_load(gateway, plan, false, error);
    return NULL;
}

/* Only once the keys are published can this be known. */
static void keep_call_if_only_renamed(struct gateway *gateway, struct group *coming)
{
    struct group *old = groups_find(gateway, coming->name);
    if (!old || !old->call || !coming->call)
        return;
    const struct call_config *next = &group_configuration(coming)->call;
    struct call_config renamed;
    memcpy(&renamed, &group_configuration(old)->call, sizeof(renamed));
    renaming_apply(old->call->keys, &renamed, next);
    /* At worst, padding that differs has the call replaced. */
    if (memcmp((const char *)&renamed, (const char *)next, sizeof(renamed)) != 0)
        return;
    calls_discard(gateway, coming->call);
    coming->call = NULL;
    coming->donor = old;
    old->going = false;
}

bool groups_commit(struct gateway *gateway, struct group_plan *plan, struct error *error)
{
    for (size_t i = 0; i < plan->coming_count; i++)
        keep_call_if_only_renamed(gateway, plan->coming[i]);
    const struct config *config = plan->config;
    links_remove_outdated(gateway, config);
    return end_load(gateway, plan, true, error) && links_add_missing(gateway, config, error);
}

bool groups_load(struct gateway *gateway, const struct config *config,
                 struct group_changes *changes, struct error *error)
{
    struct group_plan *plan = groups_prepare(gateway, config, changes, error);
    return plan && groups_commit(gateway, plan, error);
}

static bool check_link_keys(struct gateway *gateway, const struct section *section,
                            struct error *error)
{
    const struct call_config *call = &((const struct group_config *)section->values)->call;
    struct key_table *table = gateway->context.keys;
    struct group_keys *keys = memory_checked(key_table_hold_group(table, call->mcptt.group_id));
    const char *setting = diagnosis_missing_link_key(call, keys);
    key_table_release_group(table, keys);
    return !setting || section_failure(section, setting, error,
                                       "there is no key %s of the right kind; add it first",
                                       spelling_quotable(section_text(section, setting)));
}

bool groups_add(struct gateway *gateway, struct section *section, struct error *error)
{
    if (groups_find(gateway, section->name))
        return failure(error, "there is already a group named %s", section->name);
    if (gateway->group_count >= CONFIG_MAX_SECTIONS)
        return failure(error, "more than the limit of %d groups", CONFIG_MAX_SECTIONS);
    struct group_plan plan = {0};
    const bool whole = group_check_addresses(section, gateway->config, error) &&
                       group_check_ports((struct section_list){&section, 1}, error) &&
                       check_link_keys(gateway, section, error) &&
                       plan_addition(gateway, &plan, section, error);
    return conclude(gateway, &plan, whole, error);
}

void groups_remove(struct gateway *gateway, struct group *group)
{
    if (group->call)
        calls_remove(gateway, group->call);
    unlist(gateway, group);
    tell_watchers(gateway);
}

void groups_discard_all(struct gateway *gateway)
{
    for (struct group *group = TAILQ_FIRST(&gateway->groups), *next; group; group = next) {
        next = TAILQ_NEXT(group, link);
        unlist(gateway, group);
    }
}
