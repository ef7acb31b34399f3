/* [link NAME]: one more radio leg of a group. */
#include "lib/control/config/group.h"
#include "lib/control/config/parse.h"
#include "lib/control/config/spelling.h"

static bool link_finish(struct section *section, struct error *error)
{
    ((struct group_config *)section->values)->standing = true;
    return section_require(section, "lmr_local", "a link needs both its addresses", error) &&
           section_require(section, "lmr_remote", "a link needs both its addresses", error) &&
           group_finish_lmr(section, error);
}

static bool refuse_unknown_group(const struct section *link, const char *name,
                                 const struct config *config, struct error *error)
{
    struct spelling spelling = {.typed = name};
    const struct section_list groups = config_sections(config, &group_section);
    for (size_t i = 0; i < groups.count; i++)
        spelling_consider(&spelling, groups.items[i]->name);
    return section_failure(link, "group", error, "there is no [group %s]%s",
                           spelling_quotable(name), spelling_advice(&spelling));
}

static bool link_check(const struct section *link, const struct config *config, struct error *error)
{
    const char *name = ((const struct group_config *)link->values)->linked_group;
    const struct section *section = config_find(config, &group_section, name);
    if (!section)
        return refuse_unknown_group(link, name, config, error);
    const struct group_config *group = section->values;
    if (!group->standing)
        return section_failure(link, "group", error,
                               "that group lacks a side's addresses, and a call that SDP or SIP "
                               "sets up takes no links");
    return group_check(link, config, error);
}

static const struct setting link_settings[] = {
    {GROUP_SETTING("group", parse_text, linked_group), .required = true},
#include "lib/control/config/lmr_settings.def"
    {0},
};

const struct section_type link_section = {
    .kind = "link",
    .named = true,
    .size = sizeof(struct group_config),
    .settings = link_settings,
    .defaults = group_defaults,
    .finish = link_finish,
    .check = link_check,
};
