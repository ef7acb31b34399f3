/* A change to many keys that is checked whole before any reader sees it. The table has one draft,
 * which begins empty. Until it is published or discarded, nothing else may add or remove a key.
 *
 * Remove the keys that go before adding those that come: each addition is checked against the table
 * as the draft would leave it, and a GMK is refused as in table.h. A key that goes and comes back
 * with the same material is never out of a reader's sight, whatever its new name or groups. */
#pragma once

#include "keys/table/table.h"

/* The group's own key with that ID, revoked or not, as the draft has it. */
const struct gmk *key_draft_find_gmk(const struct key_table *table, const char *group_id,
                                     uint32_t id);
/* Whether the group has a key of its own with that ID, which the draft would take from it. */
bool key_draft_drops_gmk(const struct key_table *table, const char *group_id, uint32_t id);
void key_draft_remove_gmk(struct key_table *table, const char *group_id, uint32_t id);
bool key_draft_add_gmk(struct key_table *table, const struct gmk *gmk, const char *group_id,
                       struct error *error);

/* False if there is no such key. */
bool key_draft_remove_link_key(struct key_table *table, const char *name);
/* It replaces the table's key of that name, with no moment between the two, and fills in `serial`
 * and the schedule of its copy. Add each name once. Refused: an SLN that another key has in the
 * same keyset, and an SRTP key that is the same both ways. */
bool key_draft_add_link_key(struct key_table *table, const struct link_key *key,
                            struct error *error);

/* Neither can fail, and neither waits for a reader. */
void key_draft_publish(struct key_table *table);
void key_draft_discard(struct key_table *table);

/* A link key that a draft has only renamed still answers to its old name, unlisted, so that calls
 * have time to learn the new one. This ends that, and so does the next change to any link key. */
void key_table_forget_old_names(struct key_table *table);
