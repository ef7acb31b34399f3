#include "lib/control/identity/identities.h"

#include <fnmatch.h>

#include "base/log.h"
#include "base/text.h"
#include "lib/control/config/identities.h"
#include "lib/control/daemon/stored_state.h"
#include "lib/control/identity/import.h"
#include "lib/proto/ctl/protocol.h"

struct registry {
    struct daemon *daemon;
    struct directory *directory;
    struct state *state;
    uint32_t last_allocated[SYSTEM_COUNT]; /* so that a unit that was given up is reused late */
    bool exhausted[SYSTEM_COUNT];
    struct identity_imports imports;
};

static bool add_mapping(struct registry *registry, enum radio_system system, uint32_t unit,
                        const char *uri, struct error *error)
{
    const bool known = directory_find_unit(registry->directory, system, unit);
    if (!directory_add(registry->directory, system, unit, uri, false, error))
        return false;
    if (!known)
        state_write(registry->state, "REPLACE INTO identities VALUES (?, ?, ?)",
                    STATE_TEXT(radio_system_names[system]), STATE_INTEGER(unit), STATE_TEXT(uri));
    return true;
}

static bool is_allowed(const struct identities_config *config, const char *uri)
{
    for (size_t i = 0; i < config->allow.count; i++)
        if (!fnmatch(config->allow.items[i], uri, FNM_CASEFOLD))
            return true;
    return false;
}

/* The lowest free unit above `after`, or 0. */
static uint32_t free_unit(const struct registry *registry, enum radio_system system,
                          const struct unit_ranges *units, uint32_t after)
{
    uint32_t lowest = 0;
    for (const struct unit_range *range = units->ranges; range < units->ranges + units->count;
         range++) {
        uint32_t unit = MAX(range->first, after + 1);
        while (unit <= range->last && directory_find_unit(registry->directory, system, unit))
            unit++;
        if (unit <= range->last && (!lowest || unit < lowest))
            lowest = unit;
    }
    return lowest;
}

uint32_t identity_allocate_unit(struct daemon *daemon, enum radio_system system, const char *uri,
                                struct error *error)
{
    struct registry *registry = daemon_state(daemon, &identity_service);
    const struct identities_config *config = config_identities(daemon->gateway->config, system);
    const char *name = radio_system_names[system];
    uint32_t unit = directory_unit(registry->directory, system, uri);
    if (unit || !identity_csv_check_id(uri, error))
        return unit;
    if (!is_allowed(config, uri))
        return failure(error, "[identities %s] allow does not let %s have a unit", name, uri);
    if (!registry->exhausted[system])
        unit = free_unit(registry, system, &config->units, registry->last_allocated[system]);
    if (!unit && !registry->exhausted[system])
        unit = free_unit(registry, system, &config->units, 0);
    if (!unit) {
        error_set(error, "[identities %s] units has none free for %s", name, uri);
        if (!registry->exhausted[system])
            log_warning("%s", error->text);
        registry->exhausted[system] = true;
        return 0;
    }
    if (!state_has_room(registry->state, 1, error) ||
        !add_mapping(registry, system, unit, uri, error))
        return 0;
    registry->last_allocated[system] = unit;
    log_info("%s is now %s unit %u", uri, name, unit);
    return unit;
}

/* -1 on refusal. */
static int named_system(const struct request *request, struct error *error)
{
    const int system =
        parse_choice_index(radio_system_names, SYSTEM_COUNT, request_text(request, "system"));
    if (system < 0)
        error_set(error, "the system is p25 or tetra");
    return system;
}

static json_t *describe(const struct registry *registry, enum radio_system system, uint32_t unit,
                        const char *uri)
{
    const struct mapping *mapping = directory_find_unit(registry->directory, system, unit);
    return json_pack("{sI,so,ss}", "unit", (json_int_t)unit, "mcptt_id",
                     api_printable(mapping ? mapping->uri : uri), "origin",
                     !mapping             ? "template"
                     : mapping->from_file ? "file"
                                          : "stored");
}

static json_t *handle_lookup(void *state, struct request *request, struct error *error)
{
    const struct registry *registry = state;
    const int system = named_system(request, error);
    if (system < 0)
        return NULL;
    const char *who = request_text(request, "who");
    char uri[CALL_URI_MAX];
    uint64_t unit;
    if (!text_to_number(who, directory_last_unit(system), &unit))
        unit = directory_unit(registry->directory, system, who);
    else if (directory_radio_uri(registry->directory, system, unit, uri))
        who = uri;
    else
        unit = 0;
    return unit ? describe(registry, system, unit, who)
                : refusal(error, "%.255s has no mapping", who);
}

static json_t *handle_allocate(void *state, struct request *request, struct error *error)
{
    struct registry *registry = state;
    const int system = named_system(request, error);
    const char *uri = request_text(request, "mcptt_id");
    const uint32_t unit =
        system < 0 ? 0 : identity_allocate_unit(registry->daemon, system, uri, error);
    return unit ? stored_state_answer(registry->daemon, request,
                                      describe(registry, system, unit, uri))
                : NULL;
}

static json_t *handle_remove(void *state, struct request *request, struct error *error)
{
    struct registry *registry = state;
    const int system = named_system(request, error);
    if (system < 0)
        return NULL;
    const char *who = request_text(request, "who");
    uint64_t unit;
    const struct mapping *mapping = text_to_number(who, UINT32_MAX, &unit)
                                        ? directory_find_unit(registry->directory, system, unit)
                                        : directory_find_uri(registry->directory, system, who);
    if (!mapping)
        return refusal(error, "%.255s is not in the table", who);
    if (mapping->from_file)
        return refusal(error, "%.255s is in the configured table: change that, and reload", who);
    if (!state_has_room(registry->state, 1, error))
        return NULL;
    json_t *result = describe(registry, system, mapping->unit, mapping->uri);
    state_write(registry->state, "DELETE FROM identities WHERE system = ? AND unit = ?",
                STATE_TEXT(radio_system_names[system]), STATE_INTEGER(mapping->unit));
    directory_remove(registry->directory, system, mapping);
    registry->exhausted[system] = false;
    return stored_state_answer(registry->daemon, request, result);
}

static json_t *handle_list(void *state, struct request *request, struct error *error)
{
    const struct registry *registry = state;
    const int system = named_system(request, error);
    if (system < 0)
        return NULL;
    json_t *rows = json_array(), *result = json_pack("{so}", "identities", rows);
    size_t place = request_number(request, "from", 0);
    for (const struct mapping *at; (at = directory_chain(registry->directory, system, &place));) {
        for (; at; at = directory_chain_next(at))
            json_array_append_new(rows, describe(registry, system, at->unit, at->uri));
        if (json_array_size(rows) >= PAGE_ROWS) {
            json_object_set_new(result, "next", json_integer((json_int_t)place));
            break;
        }
    }
    return result;
}

/* After identity_import_check, so that no row can fail. */
static void add_import(struct registry *registry, const struct identity_import *import)
{
    struct error error;
    size_t place = 0;
    state_begin(registry->state);
    for (const struct mapping *at; (at = directory_chain(import->rows, import->system, &place));)
        for (; at; at = directory_chain_next(at))
            add_mapping(registry, import->system, at->unit, at->uri, &error);
    state_end(registry->state);
}

static json_t *conclude_import(struct registry *registry, const struct identity_import *import,
                               struct request *request, struct error *error)
{
    size_t added;
    if (!identity_import_check(import, registry->directory, &added, error) ||
        !state_has_room(registry->state, added, error))
        return NULL;
    if (request_flag(request, "check"))
        return json_object();
    add_import(registry, import);
    return stored_state_answer(registry->daemon, request,
                               json_pack("{sI}", "added", (json_int_t)added));
}

static json_t *handle_import(void *state, struct request *request, struct error *error)
{
    struct registry *registry = state;
    const int system = named_system(request, error);
    if (system < 0)
        return NULL;
    struct identity_import *import =
        identity_import_open(&registry->imports, registry->daemon->loop, system,
                             request_number(request, "import", 0), error);
    if (!import)
        return NULL;
    const bool taken = identity_import_take(import, request_value(request, "identities"), error);
    if (taken && request_flag(request, "more"))
        return json_pack("{sI}", "import", (json_int_t)import->number);
    json_t *result = taken ? conclude_import(registry, import, request, error) : NULL;
    identity_import_close(import);
    return result;
}

/* The table file goes first. What it displaces stays stored, for when the file no longer does. */
static void restore(void *context, const struct state_row *row)
{
    struct registry *registry = context;
    const int system = parse_choice_index(radio_system_names, SYSTEM_COUNT, state_text(row, 0));
    struct error error;
    if (system >= 0 && !directory_add(registry->directory, system, (uint32_t)state_integer(row, 1),
                                      state_text(row, 2), false, &error))
        log_warning("the stored unit of %s is not used: %s", state_text(row, 2), error.text);
}

static bool start(void *state, struct daemon *daemon, struct error *error)
{
    struct registry *registry = state;
    *registry = (struct registry){.daemon = daemon,
                                  .directory = daemon->gateway->context.directory,
                                  .state = daemon_stored_state(daemon)};
    return state_read(registry->state, "SELECT system, unit, mcptt_id FROM identities", restore,
                      registry, error);
}

static void stop(void *state)
{
    identity_imports_close(&((struct registry *)state)->imports);
}

static bool prepare(void *state, struct config *next, struct error *error)
{
    return identities_check(((struct registry *)state)->directory, next, error);
}

static void commit(void *state, json_t *summary)
{
    struct registry *registry = state;
    identities_apply(registry->directory, registry->daemon->gateway->config);
    memset(registry->exhausted, 0, sizeof(registry->exhausted));
}

/* A phone that may have a unit gets one when it first talks, for its later spurts. */
static void hear_event(void *state, struct live_call *call, const struct call_event *event)
{
    struct error ignored;
    if (call && event->side == SIDE_MCPTT && *event->talker.uri &&
        (event->kind == EVENT_SPURT_BEGAN || event->kind == EVENT_TALKER_NAMED))
        identity_allocate_unit(((struct registry *)state)->daemon,
                               directory_system_of(call_configuration(call->call)->lmr.kind),
                               event->talker.uri, &ignored);
}

#define SYSTEM_ARGUMENT "system", .required = true

static const struct command commands[] = {
    {"identity list", handle_list,
     .arguments = {{SYSTEM_ARGUMENT}, {"from", .type = ARGUMENT_NUMBER}}},
    {"identity lookup", handle_lookup, .arguments = {{SYSTEM_ARGUMENT}, {"who", .required = true}}},
    {"identity allocate", handle_allocate, .audited = true,
     .arguments = {{SYSTEM_ARGUMENT}, {"mcptt_id", .required = true}}},
    {"identity remove", handle_remove, .audited = true,
     .arguments = {{SYSTEM_ARGUMENT}, {"who", .required = true}}},
    {"identity import", handle_import, .audited = true,
     .arguments = {{SYSTEM_ARGUMENT},
                   {"identities", ARGUMENT_LIST, .required = true},
                   {"check", .type = ARGUMENT_FLAG},
                   {"more", .type = ARGUMENT_FLAG},
                   {"import", .type = ARGUMENT_NUMBER}}},
    {0},
};

const struct service identity_service = {
    .size = sizeof(struct registry),
    .commands = commands,
    .start = start,
    .stop = stop,
    .prepare = prepare,
    .commit = commit,
    .event = hear_event,
};
