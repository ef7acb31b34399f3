#include "lib/control/config/section_index.h"

#include <search.h>

#include "base/memory.h"
#include "base/text.h"
#include "base/util.h"

static struct section *section_named(const void *name)
{
    return CONTAINER_OF(name, struct section, name);
}

struct section *section_index_find(const struct section_index *index, const char *name)
{
    char **found = tfind(name, &index->root, text_compare);
    return found ? section_named(*found) : NULL;
}

void section_index_add(struct section_index *index, struct section *section)
{
    memory_checked(tsearch(section_hold(section)->name, &index->root, text_compare));
}

void section_index_remove(struct section_index *index, struct section *section)
{
    tdelete(section->name, &index->root, text_compare);
    section_release(section);
}

static void append_node(const void *node, VISIT visit, void *list)
{
    if (visit == postorder || visit == leaf)
        section_list_append(list, section_named(*(char *const *)node));
}

struct section_list section_index_list(const struct section_index *index)
{
    struct section_list all = {0};
    twalk_r(index->root, append_node, &all);
    return all;
}

static void release_named(void *name)
{
    section_release(section_named(name));
}

void section_index_clear(struct section_index *index)
{
    tdestroy(index->root, release_named);
    index->root = NULL;
}
