#include "lib/control/config/text_list.h"

#include <string.h>

#include "base/memory.h"

bool text_list_has(const struct text_list *list, const char *text)
{
    for (size_t i = 0; i < list->count; i++)
        if (!strcmp(list->items[i], text))
            return true;
    return false;
}

void text_list_add(struct text_list *list, const char *text)
{
    if (text_list_has(list, text))
        return;
    list->items = memory_extend(list->items, list->count, sizeof(char *));
    list->items[list->count++] = memory_text(text);
}

void text_list_free(struct text_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i]);
    free(list->items);
    *list = (struct text_list){0};
}
