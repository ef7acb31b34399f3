#include "app/crossbandctl/identities.h"

#include "base/memory.h"
#include "base/util.h"
#include "lib/proto/ctl/protocol.h"
#include "lib/proto/files/identity_csv.h"

/* A page at a time. The daemon adds nothing until it has the last, whose result this returns. */
static json_t *send_table(const struct invocation *invocation, const struct identity_table *table,
                          struct error *error)
{
    json_t *request = invocation->request;
    for (size_t first = 0;; first += PAGE_ROWS) {
        const bool more = first + PAGE_ROWS < table->count;
        json_t *rows = json_array();
        for (size_t i = first; i < MIN(first + PAGE_ROWS, table->count); i++)
            json_array_append_new(rows,
                                  json_pack("{sI,ss}", "unit", (json_int_t)table->rows[i].unit,
                                            "mcptt_id", table->rows[i].uri));
        json_object_set_new(request, "identities", rows);
        if (more)
            json_object_set_new(request, "more", json_true());
        else
            json_object_del(request, "more");
        json_t *result = connection_ask(invocation->connection, request, error);
        if (!result || !more)
            return result;
        json_object_set(request, "import", json_object_get(result, "import"));
        json_decref(result);
    }
}

bool identities_import(const struct invocation *invocation, struct error *error)
{
    json_t *request = invocation->request, *result = NULL;
    char *path = memory_text(json_string_value(json_object_get(request, "file")));
    json_object_del(request, "file");
    struct identity_table table;
    bool good = identity_csv_read(&table, strcmp(path, "-") ? path : "/dev/stdin", error);
    if (good) {
        result = send_table(invocation, &table, error);
        good = result || failure_in(error, "%s", path);
    }
    if (good)
        verb_print_result(invocation, result);
    identity_csv_free(&table);
    json_decref(result);
    free(path);
    return good;
}

bool identities_export(const struct invocation *invocation, struct error *error)
{
    json_object_set_new(invocation->request, "command", json_string("identity list"));
    json_t *result = connection_ask(invocation->connection, invocation->request, error), *row;
    if (!result)
        return false;
    json_t *rows = json_object_get(result, "identities");
    struct identity_table table = {.rows =
                                       memory_zeroed(json_array_size(rows) * sizeof(*table.rows))};
    json_array_foreach (rows, table.count, row)
        table.rows[table.count] = (struct identity_row){
            .unit = (uint32_t)json_integer_value(json_object_get(row, "unit")),
            .uri = json_string_value(json_object_get(row, "mcptt_id"))};
    identity_csv_write(&table, stdout);
    identity_csv_free(&table);
    json_decref(result);
    return true;
}
