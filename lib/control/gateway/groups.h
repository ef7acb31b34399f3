/* The groups that a gateway has, from its file and from the socket, and their standing calls. */
#pragma once

#include "lib/control/gateway/gateway.h"

struct group {
    char name[CALL_NAME_MAX]; /* first, so that a name can stand for a group in a search */
    struct section *section;  /* its values are a struct group_config */
    struct live_call *call;   /* NULL unless it is standing */
    uint64_t serial;          /* a group that changes is replaced, and gets a new one */
    struct section *next;     /* while a configuration is being loaded, its section there */
    bool going;               /* and whether its call is to go */
    struct group *donor;      /* of one that is coming: the group whose call it takes over */
    TAILQ_ENTRY(group) link;
};

struct group_changes {
    size_t added, changed, removed, kept;
};

/* Makes the file's groups and links those of `config`, all or nothing. A group that stays the same
 * keeps its call. One from the socket stays too, unless the file now has its name. */
bool groups_load(struct gateway *gateway, const struct config *config,
                 struct group_changes *changes, struct error *error);

/* The same in two steps. The first changes nothing, and returns NULL if the groups are refused. The
 * second frees the plan. It fails only if the plane has changed in between. */
struct group_plan *groups_prepare(struct gateway *gateway, const struct config *config,
                                  struct group_changes *changes, struct error *error);
bool groups_commit(struct gateway *gateway, struct group_plan *plan, struct error *error);

/* The name must be new, and the keys that it names must be in the table. */
bool groups_add(struct gateway *gateway, struct section *section, struct error *error);
void groups_remove(struct gateway *gateway, struct group *group);

/* Hears that groups have changed or gone, before anything else can use them. Watchers are told in
 * the order in which they came. */
struct group_watcher {
    void (*changed)(void *context);
    void *context;
    struct gateway *gateway;
    TAILQ_ENTRY(group_watcher) link;
};

void groups_watch(struct gateway *gateway, struct group_watcher *watcher);
/* One that is not watching is allowed. */
void groups_unwatch(struct group_watcher *watcher);

struct group *groups_find(const struct gateway *gateway, const char *name);
/* The MCPTT ID of the group with that name. Any other text, and NULL, is returned as it is. */
const char *groups_mcptt_id(const struct gateway *gateway, const char *text);

static inline const struct group_config *group_configuration(const struct group *group)
{
    return group->section->values;
}

/* "file" or "socket". */
const char *group_origin(const struct section *section);

/* Once their calls have gone. */
void groups_discard_all(struct gateway *gateway);
