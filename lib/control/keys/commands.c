/* The socket's commands for keys, and their part in a reload. */
#include "lib/control/config/spelling.h"
#include "lib/control/daemon/daemon.h"
#include "lib/control/daemon/describe.h"
#include "lib/control/daemon/stored_state.h"
#include "lib/control/keys/revocations.h"
#include "lib/proto/ctl/protocol.h"

static struct gateway *gateway_of(void *state)
{
    return ((struct daemon *)state)->gateway;
}

struct listing {
    json_t *rows;
    uint64_t from, seen;
};

static void list_key(void *context, const struct key_summary *key)
{
    struct listing *listing = context;
    if (listing->seen++ < listing->from || json_array_size(listing->rows) == PAGE_ROWS)
        return;
    json_t *id = json_sprintf("0x%0*x", key->kind == KEY_P25 ? 4 : 8, key->id);
    json_t *row =
        json_pack("{ss,so,sO,ss?,ss}", "kind", key_kind_names[key->kind], "name",
                  api_printable(key->name), "id", key->kind == KEY_SRTP ? json_null() : id,
                  "algorithm", key->algorithm, "source", key_source_names[key->source]);
    json_decref(id);
    if (key->kind == KEY_GMK) {
        json_object_set_new(row, "group", api_printable(key->group_id));
        json_object_update_new(row, describe_validity(key));
    }
    if (key->sln)
        json_object_update_new(row, json_pack("{si,si}", "sln", key->sln, "keyset", key->keyset));
    json_array_append_new(listing->rows, row);
}

static bool check_group_id(const char *group_id, struct error *error)
{
    return !group_id || strchr(group_id, ':') || !strcmp(group_id, EVERY_GROUP) ||
           failure(error, "%.64s is neither a group's name nor an MCPTT ID",
                   spelling_quotable(group_id));
}

static json_t *handle_list(void *state, struct request *request, struct error *error)
{
    const struct gateway *gateway = gateway_of(state);
    const char *group_id = groups_mcptt_id(gateway, request_text(request, "group"));
    if (!check_group_id(group_id, error))
        return NULL;
    struct listing listing = {.rows = json_array(), .from = request_number(request, "from", 0)};
    key_table_list(gateway->context.keys, group_id, list_key, &listing);
    const uint64_t next = listing.from + PAGE_ROWS;
    return json_pack("{so,so*}", "keys", listing.rows, "next",
                     next < listing.seen ? json_integer((json_int_t)next) : NULL);
}

static int requested_kind(const struct request *request, struct error *error)
{
    const int kind =
        parse_choice_index(key_kind_names, KEY_KIND_COUNT, request_text(request, "kind"));
    if (kind < 0)
        error_set(error, "the kind of key must be gmk, p25, srtp or spk");
    return kind;
}

static json_t *handle_add(void *state, struct request *request, struct error *error)
{
    const int kind = requested_kind(request, error);
    if (kind < 0)
        return NULL;
    struct section *key = section_from_json(key_sections[kind], request_text(request, "name"),
                                            request_value(request, "settings"), error);
    const bool added = key && keyring_add(gateway_of(state)->keyring, key, error);
    section_release(key);
    return added ? json_object() : NULL;
}

static json_t *handle_remove(void *state, struct request *request, struct error *error)
{
    const struct gateway *gateway = gateway_of(state);
    const char *name = request_text(request, "name");
    if (keyring_remove(gateway->keyring, name) ||
        key_table_remove_link_key(gateway->context.keys, name))
        return json_object();
    return refusal(error, "there is no key named %.64s", spelling_quotable(name));
}

static void record_revocation(void *daemon, const struct key_summary *key)
{
    if (key->revoked)
        revocations_add(daemon, key->group_id, key->id);
}

struct gmk_search {
    uint64_t id;
    bool found;
};

static void match_gmk(void *context, const struct key_summary *key)
{
    struct gmk_search *search = context;
    search->found |= key->kind == KEY_GMK && key->id == search->id;
}

static bool is_known(const struct key_table *table, uint64_t id)
{
    struct gmk_search search = {.id = id};
    key_table_list(table, NULL, match_gmk, &search);
    return search.found;
}

static json_t *handle_revoke(void *state, struct request *request, struct error *error)
{
    const struct gateway *gateway = gateway_of(state);
    struct key_table *table = gateway->context.keys;
    const char *group_id = groups_mcptt_id(gateway, request_text(request, "group"));
    const uint64_t id = request_number(request, "id", 0);
    if (id > UINT32_MAX)
        return refusal(error, "a GMK-ID has 32 bits");
    if (!check_group_id(group_id, error))
        return NULL;
    /* Whoever mistypes an ID must not go away believing that the key is gone. */
    if (!group_id && !is_known(table, id))
        return refusal(error,
                       "no group has GMK 0x%08x; to refuse that ID all the same, name a group or *",
                       (uint32_t)id);
    /* With no group named, the key is bad wherever it may turn up later. */
    if (!key_table_revoke_gmk(table, group_id ? group_id : EVERY_GROUP, id, error))
        return NULL;
    state_begin(daemon_stored_state(state));
    key_table_list(table, group_id, record_revocation, state);
    state_end(daemon_stored_state(state));
    keyring_drop_revoked(gateway->keyring);
    return stored_state_answer(state, request, json_object());
}

struct file_key_count {
    unsigned kinds;
    json_int_t count;
};

static void count_file_key(void *context, const struct key_summary *key)
{
    struct file_key_count *keys = context;
    keys->count +=
        keys->kinds & KEY_KIND_BIT(key->kind) && key->source == KEY_FROM_FILE && !key->revoked;
}

static json_t *handle_zeroize(void *state, struct request *request, struct error *error)
{
    unsigned kinds = ALL_KEY_KINDS;
    if (strcmp(request_text(request, "kind"), "all") != 0) {
        const int kind = requested_kind(request, error);
        if (kind < 0)
            return refusal(error, "%s, or all", error->text);
        kinds = KEY_KIND_BIT(kind);
    }
    struct file_key_count from_file = {.kinds = kinds};
    key_table_list(gateway_of(state)->context.keys, NULL, count_file_key, &from_file);
    const size_t wiped = keyring_zeroize(gateway_of(state)->keyring, kinds);
    state_begin(daemon_stored_state(state));
    for (size_t i = 0; i < SERVICE_COUNT; i++)
        if (services[i]->zeroize)
            services[i]->zeroize(daemon_state(state, services[i]), kinds);
    state_end(daemon_stored_state(state));
    json_t *result = json_pack("{si}", "wiped", (int)wiped);
    /* The next start reads the key file again, and the operator must hear that. */
    if (from_file.count)
        json_object_update_new(
            result, json_pack("{sI,sb}", "still_in_key_file", from_file.count, "lasting", false));
    return stored_state_answer(state, request, result);
}

static json_t *handle_keyset(void *state, struct request *request, struct error *error)
{
    if (!revocations_choose_keyset(state, request_number(request, "number", 0), error))
        return NULL;
    return stored_state_answer(state, request, json_object());
}

static bool prepare(void *state, struct config *next, struct error *error)
{
    return keyring_prepare(gateway_of(state)->keyring, next, error);
}

static void commit(void *state, json_t *summary)
{
    struct keyring *keyring = gateway_of(state)->keyring;
    const size_t changed = keyring_commit(keyring), refused = keyring_refused(keyring);
    json_object_set_new(summary, "keys_changed", json_integer((json_int_t)changed));
    if (refused)
        json_object_set_new(summary, "keys_refused", json_integer((json_int_t)refused));
}

static void abandon(void *state)
{
    keyring_abandon(gateway_of(state)->keyring);
}

static void wipe_dropped_keys(void *state)
{
    key_table_collect(gateway_of(state)->context.keys);
}

static void add_status(void *state, json_t *status)
{
    const uint8_t keyset = key_table_active_keyset(gateway_of(state)->context.keys);
    json_object_set_new(status, "keyset", json_integer(keyset));
}

static void count_key(void *context, const struct key_summary *key)
{
    ((unsigned *)context)[key->kind] += !key->revoked;
}

static void add_metrics(void *state, struct metrics *metrics)
{
    unsigned counts[KEY_KIND_COUNT] = {0};
    key_table_list(gateway_of(state)->context.keys, NULL, count_key, counts);
    metrics_family(metrics, "keys", "Keys. A GMK counts once for each of its groups.");
    for (enum key_kind kind = 0; kind < KEY_KIND_COUNT; kind++)
        metrics_sample(metrics, counts[kind], "kind", key_kind_names[kind], NULL);
}

static const struct command commands[] = {
    {"key list", handle_list, .arguments = {{.name = "group"}, {"from", .type = ARGUMENT_NUMBER}}},
    {"key add", handle_add, .audited = true,
     .arguments = {{"kind", .required = true},
                   {"name", .required = true},
                   {"settings", ARGUMENT_OBJECT, .required = true}}},
    {"key remove", handle_remove, .audited = true, .arguments = {{"name", .required = true}}},
    {"key revoke", handle_revoke, .audited = true,
     .arguments = {{"id", ARGUMENT_NUMBER, .required = true}, {.name = "group"}}},
    {"zeroize", handle_zeroize, .audited = true, .arguments = {{"kind", .required = true}}},
    {"keyset", handle_keyset, .audited = true,
     .arguments = {{"number", ARGUMENT_NUMBER, .required = true}}},
    {0},
};

const struct service keys_service = {
    .commands = commands,
    .prepare = prepare,
    .commit = commit,
    .abandon = abandon,
    .tick = wipe_dropped_keys,
    .status = add_status,
    .metrics = add_metrics,
};
