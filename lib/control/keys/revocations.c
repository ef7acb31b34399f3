#include "lib/control/keys/revocations.h"

#include <search.h>

#include "base/memory.h"
#include "lib/control/config/node.h"
#include "lib/control/daemon/stored_state.h"

struct key_decisions {
    struct daemon *daemon;
    void *revocations;
};

struct revocation {
    uint32_t id;
    const char *group_id;
    char text[];
};

static int compare(const void *left, const void *right)
{
    const struct revocation *a = left, *b = right;
    return a->id != b->id ? (a->id > b->id ? 1 : -1) : strcmp(a->group_id, b->group_id);
}

static bool has(const struct key_decisions *decisions, const char *group_id, uint32_t id)
{
    return tfind(&(struct revocation){id, group_id}, &decisions->revocations, compare);
}

static void remember(struct key_decisions *decisions, const char *group_id, uint32_t id)
{
    const size_t size = strlen(group_id) + 1;
    struct revocation *revocation = memory_zeroed(sizeof(*revocation) + size);
    revocation->id = id;
    revocation->group_id = memcpy(revocation->text, group_id, size);
    memory_checked(tsearch(revocation, &decisions->revocations, compare));
}

void revocations_add(struct daemon *daemon, const char *group_id, uint32_t id)
{
    struct key_decisions *decisions = daemon_state(daemon, &revocations_service);
    if (has(decisions, group_id, id))
        return;
    remember(decisions, group_id, id);
    state_write(daemon_stored_state(daemon), "INSERT INTO gmk_revocations VALUES (?, ?, ?)",
                STATE_TEXT(group_id), STATE_INTEGER(id), STATE_INTEGER(time(NULL)));
}

bool revocations_has(struct daemon *daemon, const char *group_id, uint32_t id)
{
    const struct key_decisions *decisions = daemon_state(daemon, &revocations_service);
    return has(decisions, group_id, id) || has(decisions, EVERY_GROUP, id);
}

struct keyset_search {
    uint64_t keyset;
    bool found;
};

static void match_keyset(void *context, const struct key_summary *key)
{
    struct keyset_search *search = context;
    search->found |= key->kind == KEY_P25 && key->sln && key->keyset == search->keyset;
}

static bool activate(const struct daemon *daemon, uint64_t keyset, struct error *error)
{
    struct key_table *table = daemon->gateway->context.keys;
    struct keyset_search search = {.keyset = keyset};
    key_table_list(table, NULL, match_keyset, &search);
    if (!keyset || !search.found)
        return failure(error, "no P25 key is in keyset %llu", (unsigned long long)keyset);
    key_table_set_active_keyset(table, keyset);
    return true;
}

bool revocations_choose_keyset(struct daemon *daemon, uint64_t keyset, struct error *error)
{
    if (!state_has_room(daemon_stored_state(daemon), 1, error) || !activate(daemon, keyset, error))
        return false;
    state_write(daemon_stored_state(daemon),
                "REPLACE INTO keyset (rowid, configured, chosen) VALUES (1, ?, ?)",
                STATE_INTEGER(config_node(daemon->gateway->config)->keyset), STATE_INTEGER(keyset));
    return true;
}

/* Going back to the old keyset would send under keys that were retired, so the choice stands even
 * if its keys came through the socket and have yet to be loaded again. */
static void restore_keyset(void *context, const struct state_row *row)
{
    struct daemon *daemon = context;
    const uint8_t configured = config_node(daemon->gateway->config)->keyset;
    const uint8_t chosen = state_integer(row, 1);
    struct error error;
    if (state_integer(row, 0) != configured) {
        state_write_values(daemon_stored_state(daemon), "DELETE FROM keyset", NULL, 0);
    } else if (!activate(daemon, chosen, &error)) {
        key_table_set_active_keyset(daemon->gateway->context.keys, chosen);
        log_warning("%s, which is the active one", error.text);
    }
}

static void restore_revocation(void *context, const struct state_row *row)
{
    struct key_decisions *decisions = context;
    const char *group_id = state_text(row, 0);
    const uint32_t id = state_integer(row, 1);
    struct error error;
    remember(decisions, group_id, id);
    if (!key_table_revoke_gmk(decisions->daemon->gateway->context.keys, group_id, id, &error))
        log_error("a stored revocation: %s", error.text);
}

static bool test_revocation(void *daemon, const char *group_id, uint32_t id)
{
    return revocations_has(daemon, group_id, id);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct state *stored = daemon_stored_state(daemon);
    ((struct key_decisions *)state)->daemon = daemon;
    keyring_heed(daemon->gateway->keyring, test_revocation, daemon);
    if (!state_read(stored, "SELECT group_id, id FROM gmk_revocations ORDER BY rowid",
                    restore_revocation, state, error))
        return false;
    keyring_drop_revoked(daemon->gateway->keyring);
    return state_read(stored, "SELECT configured, chosen FROM keyset", restore_keyset, daemon,
                      error);
}

static void stop(void *state)
{
    tdestroy(((struct key_decisions *)state)->revocations, free);
}

const struct service revocations_service = {
    .size = sizeof(struct key_decisions),
    .early = true,
    .start = start,
    .stop = stop,
};
