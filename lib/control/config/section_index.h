/* Sections by name. An index holds its sections, and all zeros is an empty one. */
#pragma once

#include "lib/control/config/section_list.h"

struct section_index {
    void *root;
};

struct section *section_index_find(const struct section_index *index, const char *name);
/* The name must be new. */
void section_index_add(struct section_index *index, struct section *section);
void section_index_remove(struct section_index *index, struct section *section);
struct section_list section_index_list(const struct section_index *index);
void section_index_clear(struct section_index *index);
