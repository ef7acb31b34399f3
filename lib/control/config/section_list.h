/* A list that holds its sections. All zeros is an empty one. */
#pragma once

#include "lib/control/config/section.h"

struct section_list {
    struct section **items;
    size_t count;
};

void section_list_append(struct section_list *list, struct section *section);
void section_list_clear(struct section_list *list);
