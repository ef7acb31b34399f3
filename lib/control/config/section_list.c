#include "lib/control/config/section_list.h"

#include "base/memory.h"

void section_list_append(struct section_list *list, struct section *section)
{
    list->items = memory_extend(list->items, list->count, sizeof(void *));
    list->items[list->count++] = section_hold(section);
}

void section_list_clear(struct section_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        section_release(list->items[i]);
    free(list->items);
    *list = (struct section_list){0};
}
