#include "lib/proto/files/identity_csv.h"

#include <ctype.h>
#include <strings.h>

#include "base/file.h"
#include "base/memory.h"
#include "base/text.h"
#include "lib/datapath/identity/directory.h"

enum { FILE_MAX = 64 << 20, UNIT_MAX = 0xffffff };

#define BLANKS " \t"

bool identity_csv_check_id(const char *uri, struct error *error)
{
    const char *colon = strchr(uri, ':');
    bool good = isalpha((unsigned char)uri[0]) && colon && colon[1] && strlen(uri) < CALL_URI_MAX;
    for (const char *at = uri; good && *at; at += text_character_size(at))
        good = text_character_size(at) && (uint8_t)*at > ' ' && !strchr("<>\"\x7f", *at);
    return good || failure(error,
                           "expected an MCPTT ID such as sip:fire1@mc.example, of at most "
                           "%d octets",
                           CALL_URI_MAX - 1);
}

/* Cuts the next field out of the line. A URI has no quotes, so none are escaped. */
static char *take_field(char **line, char separator)
{
    char *field = *line + strspn(*line, separator == '\t' ? " " : BLANKS);
    char *quote = *field == '"' ? strchr(++field, '"') : NULL;
    char *end = strchrnul(quote ? quote : field, separator);
    *line = *end ? end + 1 : end;
    if (quote)
        end = quote;
    while (end > field && strchr(BLANKS, end[-1]))
        end--;
    *end = '\0';
    return field + strspn(field, BLANKS);
}

/* The columns may be in either order, and more may follow. The first row may be a heading. */
static bool read_row(struct identity_table *table, char *line, unsigned number, bool *is_first,
                     struct error *error)
{
    if (line[strspn(line, BLANKS ",;\"")] == '\0' || line[strspn(line, BLANKS)] == '#')
        return true;
    /* A URI may have a semicolon, but a unit never has. */
    const char *after_unit = line + strspn(line, " \"0123456789abcdefxABCDEFX");
    const char separator = *after_unit && strchr(",;\t", *after_unit) ? *after_unit
                           : strchr(line, '\t')                       ? '\t'
                           : strchr(line, ',')                        ? ','
                                                                      : ';';
    char *first = take_field(&line, separator), *second = take_field(&line, separator);
    const bool swapped = strchr(first, ':');
    const char *unit_text = swapped ? second : first, *uri = swapped ? first : second;
    uint64_t unit;
    const bool has_unit = text_to_number(unit_text, UNIT_MAX, &unit), may_head = *is_first;
    *is_first = false;
    if (may_head && !isdigit((unsigned char)*unit_text) && !strchr(uri, ':'))
        return true;
    if (!has_unit || !unit)
        return failure(error, "expected a unit from 1 to %d and an MCPTT ID", UNIT_MAX);
    if (!identity_csv_check_id(uri, error))
        return false;
    if (table->count == DIRECTORY_MAX_MAPPINGS)
        return failure(error, "a table has at most %d rows", DIRECTORY_MAX_MAPPINGS);
    table->rows = memory_extend(table->rows, table->count, sizeof(*table->rows));
    table->rows[table->count++] = (struct identity_row){(uint32_t)unit, number, uri};
    return true;
}

static int by_unit(const void *a, const void *b)
{
    const struct identity_row *x = a, *y = b;
    return (x->unit > y->unit) - (x->unit < y->unit);
}

static int by_uri(const void *a, const void *b)
{
    return strcasecmp(((const struct identity_row *)a)->uri, ((const struct identity_row *)b)->uri);
}

static bool sort_unique(struct identity_table *table, int (*compare)(const void *, const void *),
                        const char *path, struct error *error)
{
    if (table->count)
        qsort(table->rows, table->count, sizeof(*table->rows), compare);
    for (size_t i = 1; i < table->count; i++) {
        const unsigned line = table->rows[i].line, other = table->rows[i - 1].line;
        if (!compare(&table->rows[i], &table->rows[i - 1]))
            return failure(error, "%s:%u: line %u has that %s already", path,
                           line > other ? line : other, line > other ? other : line,
                           compare == by_unit ? "unit" : "MCPTT ID");
    }
    return true;
}

bool identity_csv_read(struct identity_table *table, const char *path, struct error *error)
{
    size_t size;
    *table = (struct identity_table){.text = file_read_text(path, FILE_MAX, &size, error)};
    bool good = table->text != NULL, is_first = true;
    char *rest = table->text;
    for (unsigned number = 1; good && rest; number++)
        if (!read_row(table, strsep(&rest, "\n"), number, &is_first, error))
            good = failure_in(error, "%s:%u", path, number);
    if (good && sort_unique(table, by_uri, path, error) && sort_unique(table, by_unit, path, error))
        return true;
    identity_csv_free(table);
    return false;
}

void identity_csv_free(struct identity_table *table)
{
    free(table->text);
    free(table->rows);
    *table = (struct identity_table){0};
}

const struct identity_row *identity_csv_find(const struct identity_table *table, uint32_t unit)
{
    if (!table->count)
        return NULL;
    return bsearch(&(struct identity_row){.unit = unit}, table->rows, table->count,
                   sizeof(*table->rows), by_unit);
}

void identity_csv_write(struct identity_table *table, FILE *out)
{
    if (table->count)
        qsort(table->rows, table->count, sizeof(*table->rows), by_unit);
    fputs("unit,mcptt_id\n", out);
    for (size_t i = 0; i < table->count; i++) {
        const char *quote = strpbrk(table->rows[i].uri, ",;") ? "\"" : "";
        fprintf(out, "%u,%s%s%s\n", table->rows[i].unit, quote, table->rows[i].uri, quote);
    }
}
