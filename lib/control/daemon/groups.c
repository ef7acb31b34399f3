/* The socket's commands for groups. */
#include "lib/control/config/spelling.h"
#include "lib/control/daemon/daemon.h"
#include "lib/proto/ctl/protocol.h"

static json_t *describe(const struct group *group)
{
    json_t *row = json_pack("{ss,ss,sb}", "name", group->name, "origin",
                            group_origin(group->section), "standing", group->call != NULL);
    json_object_update_new(row, section_to_json(group->section));
    return row;
}

static json_t *handle_list(void *state, struct request *request, struct error *error)
{
    const struct gateway *gateway = ((struct daemon *)state)->gateway;
    const uint64_t from = request_number(request, "from", 0);
    json_t *rows = json_array(), *result = json_pack("{so}", "groups", rows);
    const struct group *group;
    TAILQ_FOREACH (group, &gateway->groups, link) {
        if (json_array_size(rows) == PAGE_ROWS) {
            json_object_set_new(result, "next", json_integer((json_int_t)group->serial));
            break;
        }
        if (group->serial >= from)
            json_array_append_new(rows, describe(group));
    }
    return result;
}

static struct group *named_group(struct daemon *daemon, const struct request *request,
                                 struct error *error)
{
    const char *name = request_text(request, "name");
    struct group *group = groups_find(daemon->gateway, name);
    if (!group)
        error_set(error, "there is no group named %.64s", spelling_quotable(name));
    return group;
}

static json_t *handle_show(void *state, struct request *request, struct error *error)
{
    const struct group *group = named_group(state, request, error);
    return group ? describe(group) : NULL;
}

static json_t *handle_add(void *state, struct request *request, struct error *error)
{
    struct section *section = section_from_json(&group_section, request_text(request, "name"),
                                                request_value(request, "settings"), error);
    const bool added = section && groups_add(((struct daemon *)state)->gateway, section, error);
    section_release(section);
    return added ? json_object() : NULL;
}

static json_t *handle_remove(void *state, struct request *request, struct error *error)
{
    struct group *group = named_group(state, request, error);
    if (!group)
        return NULL;
    groups_remove(((struct daemon *)state)->gateway, group);
    return json_object();
}

static const struct command commands[] = {
    {"group list", handle_list, .arguments = {{"from", .type = ARGUMENT_NUMBER}}},
    {"group show", handle_show, .arguments = {{"name", .required = true}}},
    {"group add", handle_add, .audited = true,
     .arguments = {{"name", .required = true}, {"settings", ARGUMENT_OBJECT, .required = true}}},
    {"group remove", handle_remove, .audited = true, .arguments = {{"name", .required = true}}},
    {0},
};

const struct service groups_service = {.commands = commands};
