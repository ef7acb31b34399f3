#include "lib/control/keys/gms/stored.h"

#include <stdio.h>
#include <string.h>

#include "base/log.h"

struct row_label {
    char text[GROUP_ID_MAX + 16];
};

static struct row_label label_of(const char *group_id, uint32_t id)
{
    struct row_label label;
    snprintf(label.text, sizeof(label.text), "%08x %s", id, group_id);
    return label;
}

void gms_store_gmk(struct state *state, const char *group_id, const struct held_gmk *held,
                   const struct mc_key *material)
{
    const struct row_label label = label_of(group_id, held->id);
    state_write(state, "REPLACE INTO gms_keys VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                STATE_TEXT(group_id), STATE_INTEGER(held->id), STATE_TEXT(held->temporary_id),
                STATE_OCTETS(held->digest, sizeof(held->digest)), STATE_INTEGER(held->issued),
                STATE_INTEGER(held->activation), STATE_INTEGER(held->expiry),
                STATE_INTEGER(held->until), STATE_TEXT(held->name),
                STATE_SECRET(material->key, MC_KEY_SIZE, label.text),
                STATE_SECRET(material->rand, material->rand_size, label.text));
}

void gms_unstore_gmk(struct state *state, const char *group_id, uint32_t id)
{
    state_write(state, "DELETE FROM gms_keys WHERE group_id = ? AND id = ?", STATE_TEXT(group_id),
                STATE_INTEGER(id));
}

struct restoring {
    struct state *state;
    gmk_restorer *restore;
    void *context;
};

static void restore_row(void *context, const struct state_row *row)
{
    const struct restoring *restoring = context;
    const char *group_id = state_text(row, 0);
    struct held_gmk held = {
        .id = state_integer(row, 1),
        .issued = state_integer(row, 4),
        .activation = state_integer(row, 5),
        .expiry = state_integer(row, 6),
        .until = state_integer(row, 7),
        .source = KEY_FROM_STATE,
    };
    snprintf(held.temporary_id, sizeof(held.temporary_id), "%s", state_text(row, 2));
    state_octets(row, 3, held.digest, sizeof(held.digest));
    snprintf(held.name, sizeof(held.name), "%s", state_text(row, 8));

    const struct row_label label = label_of(group_id, held.id);
    struct mc_key material = {.id = held.id};
    const ptrdiff_t rand_size = state_secret(row, 10, label.text, material.rand, MC_RAND_MAX);
    const bool whole =
        rand_size > 0 && state_secret(row, 9, label.text, material.key, MC_KEY_SIZE) == MC_KEY_SIZE;
    material.rand_size = (uint8_t)rand_size;
    if (!whole)
        log_warning("the stored GMK 0x%08x of %s is damaged, and is left out", held.id, group_id);
    if (!whole || !restoring->restore(restoring->context, group_id, &held, &material))
        gms_unstore_gmk(restoring->state, group_id, held.id);
    explicit_bzero(&material, sizeof(material));
}

bool gms_restore_gmks(struct state *state, gmk_restorer *restore, void *context,
                      struct error *error)
{
    return state_read(state, "SELECT * FROM gms_keys ORDER BY rowid", restore_row,
                      &(struct restoring){state, restore, context}, error);
}
