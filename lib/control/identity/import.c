#include "lib/control/identity/import.h"

#include "lib/proto/files/identity_csv.h"

#define QUIET_LIMIT (60 * SECOND)

void identity_import_close(struct identity_import *import)
{
    loop_timer_stop(&import->expiry);
    directory_destroy(import->rows);
    *import = (struct identity_import){0};
}

void identity_imports_close(struct identity_imports *imports)
{
    for (size_t i = 0; i < IMPORTS_MAX; i++)
        identity_import_close(&imports->places[i]);
}

static void expire(void *import)
{
    identity_import_close(import);
}

static struct identity_import *begin(struct identity_imports *imports, enum radio_system system)
{
    struct identity_import *import = imports->places;
    for (size_t i = 1; i < IMPORTS_MAX; i++)
        if (imports->places[i].last_use < import->last_use)
            import = &imports->places[i];
    identity_import_close(import);
    *import = (struct identity_import){.number = ++imports->uses,
                                       .system = system,
                                       .rows = directory_create(NULL),
                                       .expiry = {.fire = expire, .context = import}};
    return import;
}

struct identity_import *identity_import_open(struct identity_imports *imports, struct loop *loop,
                                             enum radio_system system, uint64_t number,
                                             struct error *error)
{
    struct identity_import *import = number ? NULL : begin(imports, system);
    for (size_t i = 0; !import && i < IMPORTS_MAX; i++)
        if (imports->places[i].number == number && imports->places[i].system == system)
            import = &imports->places[i];
    if (!import) {
        error_set(error, "no import %llu of %s is under way; send the whole table again",
                  (unsigned long long)number, radio_system_names[system]);
        return NULL;
    }
    import->last_use = ++imports->uses;
    loop_timer_start(loop, &import->expiry, QUIET_LIMIT);
    return import;
}

bool identity_import_take(struct identity_import *import, json_t *rows, struct error *error)
{
    for (size_t i = 0; i < json_array_size(rows); i++) {
        json_int_t unit;
        const char *uri;
        if (json_unpack(json_array_get(rows, i), "{sI,ss}", "unit", &unit, "mcptt_id", &uri) != 0 ||
            unit < 0 || unit > UINT32_MAX)
            return failure(error, "expected an object with a unit and an mcptt_id");
        if (!identity_csv_check_id(uri, error))
            return false;
        if (!directory_add(import->rows, import->system, (uint32_t)unit, uri, false, error))
            return failure_in(error, "%u, %s", (uint32_t)unit, uri);
    }
    return true;
}

bool identity_import_check(const struct identity_import *import, const struct directory *directory,
                           size_t *lacking, struct error *error)
{
    const enum radio_system system = import->system;
    size_t place = 0;
    *lacking = 0;
    for (const struct mapping *at; (at = directory_chain(import->rows, system, &place));)
        for (; at; at = directory_chain_next(at)) {
            if (!directory_may_add(directory, system, at->unit, at->uri, error))
                return failure_in(error, "%u, %s", at->unit, at->uri);
            *lacking += !directory_find_unit(directory, system, at->unit);
        }
    const size_t present = directory_count(directory, system);
    return present + *lacking <= DIRECTORY_MAX_MAPPINGS ||
           failure(error, "there may be at most %d mappings, and it would add %zu to %zu",
                   DIRECTORY_MAX_MAPPINGS, *lacking, present);
}
