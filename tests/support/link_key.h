#pragma once

#include "keys/table/draft.h"

/* Adds or replaces one link key, in a draft of its own. */
static inline bool publish_link_key(struct key_table *table, const struct link_key *key,
                                    struct error *error)
{
    const bool added = key_draft_add_link_key(table, key, error);
    key_draft_publish(table);
    return added;
}
