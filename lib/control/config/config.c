#include "lib/control/config/config.h"

#include <strings.h>

#include "base/file.h"
#include "base/memory.h"
#include "lib/control/config/group.h"
#include "lib/control/config/ini.h"
#include "lib/control/config/node.h"
#include "lib/control/config/spelling.h"

static const struct section_type *const types[] = {
#define SECTION(type) &(type),
#include "lib/control/config/sections.def"
#undef SECTION
};

enum { TYPE_COUNT = ARRAY_SIZE(types) };

struct shelf {
    struct section_list list;
    struct section_index by_name;
    bool *has_number; /* for each, if its type has numbers */
};

struct config {
    char *path;
    struct shelf shelves[TYPE_COUNT];
};

struct loading {
    struct config *config;
    const char *path;
    bool key_file;
    struct section *open;
};

static size_t type_index(const struct section_type *type)
{
    size_t index = 0;
    while (index + 1 < TYPE_COUNT && types[index] != type)
        index++;
    return index;
}

struct section *config_find(const struct config *config, const struct section_type *type,
                            const char *name)
{
    return section_index_find(&config->shelves[type_index(type)].by_name, name);
}

bool config_has_section(const struct config *config, const char *kind, const char *name)
{
    for (size_t i = 0; i < TYPE_COUNT; i++)
        if (!strcmp(types[i]->kind, kind))
            return config_find(config, types[i], name) != NULL;
    return false;
}

bool config_add(struct config *config, struct section *section, struct error *error)
{
    struct shelf *shelf = &config->shelves[type_index(section->type)];
    const struct section *earlier = config_find(config, section->type, section->name);
    if (earlier)
        return section_failure(section, NULL, error, "is already at %s:%u", basename(earlier->file),
                               earlier->line);
    if (shelf->list.count == CONFIG_MAX_SECTIONS)
        return section_failure(section, NULL, error, "more than the limit of %d such sections",
                               CONFIG_MAX_SECTIONS);
    section_list_append(&shelf->list, section);
    section_index_add(&shelf->by_name, section);
    return true;
}

static struct section *add_section(struct config *config, const struct section_type *type,
                                   const char *name, const char *file, unsigned line,
                                   struct error *error)
{
    struct section *section = section_create(type, name, file, line, error);
    if (!section) {
        error_prefix(error, "%s:%u", file, line);
        return NULL;
    }
    const bool added = config_add(config, section, error);
    section_release(section);
    return added ? section : NULL;
}

static const struct section_type *find_type(const char *kind, bool key_file, struct error *error)
{
    struct spelling spelling = {.typed = kind};
    for (size_t i = 0; i < TYPE_COUNT; i++) {
        if (types[i]->in_key_file == key_file)
            spelling_consider(&spelling, types[i]->kind);
        if (strcasecmp(types[i]->kind, kind) != 0)
            continue;
        if (types[i]->in_key_file == key_file)
            return types[i];
        error_set(error, "[%s] belongs in %s", types[i]->kind,
                  key_file ? "the configuration file" : "the key file that [node] keys names");
        return NULL;
    }
    error_set(error, "unknown section [%.40s]%s", spelling_quotable(kind),
              spelling_advice(&spelling));
    return NULL;
}

static bool take_heading(void *context, const char *kind, const char *name, unsigned line,
                         struct error *error)
{
    struct loading *loading = context;
    if (loading->open && !section_finish(loading->open, error))
        return false;
    const struct section_type *type = find_type(kind, loading->key_file, error);
    if (!type)
        return failure_in(error, "%s:%u", loading->path, line);
    loading->open = add_section(loading->config, type, name, loading->path, line, error);
    return loading->open != NULL;
}

static bool take_setting(void *context, const char *name, const char *value, unsigned line,
                         struct error *error)
{
    const struct loading *loading = context;
    return section_set(loading->open, name, value, line, error);
}

static bool load_file(struct config *config, const char *path, bool key_file, struct error *error)
{
    struct loading loading = {.config = config, .path = path, .key_file = key_file};
    const struct ini_listener listener = {take_heading, take_setting, &loading};
    return ini_read(path, &listener, error) &&
           (!loading.open || section_finish(loading.open, error));
}

static bool add_unwritten(struct config *config, bool key_file, struct error *error)
{
    for (size_t i = 0; i < TYPE_COUNT; i++) {
        if (types[i]->named || types[i]->in_key_file != key_file || config->shelves[i].list.count)
            continue;
        struct section *section = add_section(config, types[i], "", config->path, 0, error);
        if (!section || !section_finish(section, error))
            return false;
    }
    return true;
}

static bool load_keys(struct config *config, struct error *error)
{
    const struct node_config *node = config_values(config, &node_section);
    if (!*node->keys)
        return true;
    if (file_check_private(node->keys, error))
        return load_file(config, node->keys, true, error);
    section_blame(config_find(config, &node_section, ""), "keys", error);
    return false;
}

static bool expand_sections(struct config *config, struct error *error)
{
    for (size_t i = 0; i < TYPE_COUNT; i++) {
        const struct section_list list = config->shelves[i].list;
        for (size_t j = 0; types[i]->expand && j < list.count; j++)
            if (!types[i]->expand(list.items[j], config, error))
                return false;
    }
    return true;
}

static void index_numbers(struct config *config)
{
    for (size_t i = 0; i < TYPE_COUNT; i++) {
        struct shelf *shelf = &config->shelves[i];
        if (!types[i]->number)
            continue;
        shelf->has_number = memory_zeroed((UINT16_MAX + 1) * sizeof(bool));
        for (size_t j = 0; j < shelf->list.count; j++)
            shelf->has_number[types[i]->number(shelf->list.items[j])] = true;
    }
}

bool config_has_number(const struct config *config, const struct section_type *type,
                       uint16_t number)
{
    const bool *has_number = config->shelves[type_index(type)].has_number;
    return number && has_number && has_number[number];
}

static bool check_ports(const struct config *config, struct error *error)
{
    const struct section_list lists[] = {config_sections(config, &group_section),
                                         config_sections(config, &link_section)};
    struct section_list all = {0};
    for (size_t i = 0; i < ARRAY_SIZE(lists); i++)
        for (size_t j = 0; j < lists[i].count; j++)
            section_list_append(&all, lists[i].items[j]);
    const bool good = group_check_ports(all, error);
    section_list_clear(&all);
    return good;
}

static bool check_sections(struct config *config, struct error *error)
{
    index_numbers(config);
    for (size_t i = 0; i < TYPE_COUNT; i++) {
        const struct section_list list = config->shelves[i].list;
        for (size_t j = 0; types[i]->check && j < list.count; j++)
            if (!types[i]->check(list.items[j], config, error))
                return false;
    }
    return check_ports(config, error);
}

struct config *config_load(const char *path, struct error *error)
{
    struct config *config = memory_zeroed(sizeof(*config));
    config->path = memory_text(path);
    if (load_file(config, path, false, error) && add_unwritten(config, false, error) &&
        load_keys(config, error) && add_unwritten(config, true, error) &&
        expand_sections(config, error) && check_sections(config, error))
        return config;
    config_free(config);
    return NULL;
}

static void empty_shelf(struct shelf *shelf)
{
    section_index_clear(&shelf->by_name);
    section_list_clear(&shelf->list);
    free(shelf->has_number);
    shelf->has_number = NULL;
}

void config_hand_over(struct config *config, const struct section_type *type, struct config *heir)
{
    const size_t index = type_index(type);
    empty_shelf(&(heir ? heir : config)->shelves[index]);
    if (heir)
        heir->shelves[index] = config->shelves[index];
    config->shelves[index] = (struct shelf){0};
}

void config_free(struct config *config)
{
    if (!config)
        return;
    for (size_t i = 0; i < TYPE_COUNT; i++)
        empty_shelf(&config->shelves[i]);
    free(config->path);
    free(config);
}

const char *config_path(const struct config *config)
{
    return config->path;
}

struct section_list config_sections(const struct config *config, const struct section_type *type)
{
    return config->shelves[type_index(type)].list;
}

const void *config_values(const struct config *config, const struct section_type *type)
{
    return config_sections(config, type).items[0]->values;
}

static bool check_unchanged(const struct config *running, const struct config *next,
                            const struct section_type *type, struct error *error)
{
    const struct section_list sections = config_sections(next, type);
    for (size_t i = 0; i < sections.count; i++) {
        const struct section *section = sections.items[i];
        const struct section *old = config_find(running, type, section->name);
        const char *changed = old ? section_difference(old, section) : NULL;
        if (!old || changed)
            return section_failure(section, changed, error, "this change needs a restart");
    }
    return sections.count == config_sections(running, type).count ||
           failure(error, "%s: removing a [%s] needs a restart", next->path, type->kind);
}

bool config_check_reload(const struct config *running, const struct config *next,
                         struct error *error)
{
    for (size_t i = 0; i < TYPE_COUNT; i++)
        if (types[i]->fixed && !check_unchanged(running, next, types[i], error))
            return false;
    return true;
}
