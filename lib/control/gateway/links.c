#include "lib/control/gateway/links.h"

#include <search.h>

#include "base/memory.h"
#include "base/text.h"
#include "lib/control/gateway/calls.h"

static const struct group_config *values_of(const struct section *section)
{
    return section->values;
}

static struct live_link *find(const struct gateway *gateway, const char *name)
{
    struct live_link **found = tfind(name, &gateway->links_by_name, text_compare);
    return found ? *found : NULL;
}

/* The file has been checked against itself. A call from elsewhere keeps its ports through a reload,
 * unless the file now has a group of its name. */
static bool check_ports(const struct gateway *gateway, const struct config *config,
                        struct link *link, struct error *error)
{
    struct flow *flows[CALL_MAX_FLOWS];
    for (unsigned i = link_flows(link, flows); i--;) {
        const struct call *owner = plane_call_at(gateway->plane, &flows[i]->local);
        const struct live_call *rival =
            owner ? calls_find_serial(gateway, call_serial(owner)) : NULL;
        char text[ENDPOINT_TEXT_MAX];
        if (rival && strcmp(rival->origin, "file") != 0 &&
            (rival->owner || !config_find(config, &group_section, rival->name)))
            return failure(error, "%s is already used by group %s",
                           endpoint_to_text(&flows[i]->local, text), rival->name);
    }
    return true;
}

/* The call that it will join may not exist yet, so it is tried on one that never runs. */
static bool try_link(const struct gateway *gateway, const struct config *config,
                     const struct section *section, struct error *error)
{
    const struct section *group =
        config_find(config, &group_section, values_of(section)->linked_group);
    struct call *call = call_create(&values_of(group)->call, &gateway->context, error);
    struct link *link = call ? link_create(call, &values_of(section)->call, error) : NULL;
    const bool good = link && check_ports(gateway, config, link, error);
    link_destroy(link);
    call_destroy(call);
    if (!good)
        section_blame(section, NULL, error);
    return good;
}

static bool is_unchanged(const struct gateway *gateway, const struct config *config,
                         const struct section *section)
{
    const struct live_link *link = find(gateway, section->name);
    if (!link || section_difference(link->section, section))
        return false;
    const struct section *group = config_find(config, &group_section, link->call->name);
    return values_of(group)->call.carriage == call_configuration(link->call->call)->carriage;
}

bool links_check(struct gateway *gateway, const struct config *config, struct error *error)
{
    const struct section_list sections = config_sections(config, &link_section);
    for (size_t i = 0; i < sections.count; i++)
        if (!is_unchanged(gateway, config, sections.items[i]) &&
            !try_link(gateway, config, sections.items[i], error))
            return false;
    return true;
}

static void forget(struct gateway *gateway, struct live_link *link)
{
    tdelete(link, &gateway->links_by_name, text_compare);
    TAILQ_REMOVE(&link->call->links, link, sibling);
    section_release(link->section);
    free(link);
}

void links_forget(struct gateway *gateway, struct live_call *call)
{
    for (struct live_link *link = TAILQ_FIRST(&call->links), *next; link; link = next) {
        next = TAILQ_NEXT(link, sibling);
        forget(gateway, link);
    }
}

void links_remove_outdated(struct gateway *gateway, const struct config *config)
{
    struct live_call *call;
    TAILQ_FOREACH (call, &gateway->calls, link) {
        for (struct live_link *link = TAILQ_FIRST(&call->links), *next; link; link = next) {
            next = TAILQ_NEXT(link, sibling);
            const struct section *wanted = config_find(config, &link_section, link->name);
            if (wanted && !section_difference(link->section, wanted))
                continue;
            plane_remove_link(gateway->plane, link->placement);
            forget(gateway, link);
        }
    }
}

static bool add(struct gateway *gateway, struct section *section, struct error *error)
{
    struct live_call *call = calls_require(gateway, values_of(section)->linked_group, error);
    struct link *link = call ? link_create(call->call, &values_of(section)->call, error) : NULL;
    struct placement *placement =
        link ? plane_add_link(gateway->plane, call->call, link, error) : NULL;
    if (!placement) {
        link_destroy(link);
        section_blame(section, NULL, error);
        return false;
    }
    struct live_link *live = memory_zeroed(sizeof(*live));
    *live = (struct live_link){
        .section = section_hold(section), .call = call, .link = link, .placement = placement};
    memcpy(live->name, section->name, sizeof(live->name));
    TAILQ_INSERT_TAIL(&call->links, live, sibling);
    memory_checked(tsearch(live, &gateway->links_by_name, text_compare));
    return true;
}

bool links_add_missing(struct gateway *gateway, const struct config *config, struct error *error)
{
    const struct section_list sections = config_sections(config, &link_section);
    bool whole = true;
    for (size_t i = 0; i < sections.count; i++)
        if (!find(gateway, sections.items[i]->name))
            whole &= add(gateway, sections.items[i], error);
    return whole;
}

bool links_expose_speech(const struct live_link *link)
{
    const struct call_config *group = call_configuration(link->call->call);
    return !*link_configuration(link->link)->lmr.key && (!group->mcptt.clear || *group->lmr.key);
}
