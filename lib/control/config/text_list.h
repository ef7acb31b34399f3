/* A list of distinct texts. All zeros is an empty one. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

struct text_list {
    char **items;
    size_t count;
};

bool text_list_has(const struct text_list *list, const char *text);
/* Appends a copy, unless the list has it. */
void text_list_add(struct text_list *list, const char *text);
void text_list_free(struct text_list *list);
