#include "app/crossbandctl/print.h"

#include <ctype.h>
#include <errno.h>

#include "base/memory.h"
#include "base/text.h"
#include "base/util.h"

enum { CELL_MAX = 1024, GAP = 2 };

#define DUMP_FLAGS (JSON_COMPACT | JSON_ENCODE_ANY | JSON_REAL_PRECISION(12))

void print_json(const json_t *value)
{
    json_dumpf(value, stdout, DUMP_FLAGS);
    putchar('\n');
}

bool print_flush(struct error *error)
{
    return (fflush(stdout) == 0 && !ferror(stdout)) ||
           failure(error, "standard output: %s", strerror(errno));
}

static bool is_empty(const json_t *value)
{
    return !value || json_is_null(value);
}

static const char *cell_text(const json_t *value, char out[CELL_MAX])
{
    if (is_empty(value))
        return "-";
    if (json_is_boolean(value))
        return json_is_true(value) ? "yes" : "no";
    char *dumped = json_is_string(value) ? NULL : memory_checked(json_dumps(value, DUMP_FLAGS));
    text_printable(out, CELL_MAX, dumped ? dumped : json_string_value(value));
    free(dumped);
    return out;
}

static int width_of(const char *text)
{
    int characters = 0;
    for (; *text; text++)
        characters += ((uint8_t)*text & 0xc0) != 0x80;
    return characters;
}

struct column {
    const char *name;
    int width;
    bool numeric;
};

/* An object whose members' names are those of the columns, in order. */
static json_t *column_names(json_t *rows, const char *columns)
{
    json_t *names = json_object();
    for (size_t i = 0; !columns && i < json_array_size(rows); i++)
        json_object_update_missing(names, json_array_get(rows, i));
    while (columns && *(columns += strspn(columns, " "))) {
        const size_t length = strcspn(columns, " ");
        json_object_setn_new(names, columns, length, json_null());
        columns += length;
    }
    return names;
}

static bool measure(struct column *column, const char *name, const json_t *rows)
{
    *column = (struct column){.name = name, .width = width_of(name), .numeric = true};
    bool used = false;
    for (size_t i = 0; i < json_array_size(rows); i++) {
        char text[CELL_MAX];
        const json_t *value = json_object_get(json_array_get(rows, i), name);
        const int width = width_of(cell_text(value, text));
        column->width = MAX(column->width, width);
        column->numeric &= is_empty(value) || json_is_number(value);
        used |= !is_empty(value);
    }
    return used;
}

/* With no row, it prints the heading. */
static void print_row(const struct column *columns, size_t count, const json_t *row, FILE *out)
{
    for (const struct column *column = columns; column < columns + count; column++) {
        char buffer[CELL_MAX] = "";
        for (size_t i = 0; !row && column->name[i] && i < CELL_MAX - 1; i++)
            buffer[i] = (char)toupper((unsigned char)column->name[i]);
        const char *text = row ? cell_text(json_object_get(row, column->name), buffer) : buffer;
        const int padding = column->width - width_of(text);
        const int before = column->numeric ? padding : 0;
        fprintf(out, "%*s%s%*s", before, "", text,
                column + 1 == columns + count ? 0 : padding - before + GAP, "");
    }
    putc('\n', out);
}

void print_table(json_t *rows, const char *columns, FILE *out)
{
    json_t *names = column_names(rows, columns), *value;
    struct column *shown = memory_zeroed(json_object_size(names) * sizeof(*shown));
    size_t count = 0;
    const char *name;
    json_object_foreach (names, name, value)
        count += measure(&shown[count], name, rows);
    print_row(shown, count, NULL, out);
    for (size_t i = 0; i < json_array_size(rows); i++)
        print_row(shown, count, json_array_get(rows, i), out);
    free(shown);
    json_decref(names);
}

static bool is_table(const json_t *value)
{
    return json_is_array(value) &&
           (!json_array_size(value) || json_is_object(json_array_get(value, 0)));
}

/* Copies the members that are not tables, with those of inner objects as "outer.inner". */
static json_t *flatten(json_t *result)
{
    json_t *flat = json_copy(result);
    for (bool nested = true; nested;) {
        nested = false;
        json_t *flatter = json_object(), *value, *inner_value;
        const char *name, *inner;
        json_object_foreach (flat, name, value) {
            if (!json_is_object(value) && !is_table(value))
                json_object_set(flatter, name, value);
            json_object_foreach (value, inner, inner_value) {
                char path[CELL_MAX];
                snprintf(path, sizeof(path), "%s.%s", name, inner);
                json_object_set(flatter, path, inner_value);
                nested = true;
            }
        }
        json_decref(flat);
        flat = flatter;
    }
    return flat;
}

void print_result(json_t *result, const char *columns, FILE *out)
{
    json_t *flat = flatten(result), *value;
    const char *name;
    int width = 0;
    json_object_foreach (flat, name, value)
        width = MAX(width, width_of(name));
    json_object_foreach (flat, name, value) {
        char text[CELL_MAX];
        fprintf(out, "%-*s%s\n", width + GAP, name, cell_text(value, text));
    }
    json_decref(flat);

    bool first = width == 0;
    json_object_foreach (result, name, value) {
        if (!is_table(value))
            continue;
        fputs(first ? "" : "\n", out);
        first = false;
        if (json_array_size(value))
            print_table(value, columns, out);
        else
            fprintf(out, "no %s\n", name);
    }
}

void print_line(json_t *object, FILE *out)
{
    const char *name, *separator = "";
    json_t *value;
    json_object_foreach (object, name, value) {
        char buffer[CELL_MAX];
        const char *text = cell_text(value, buffer), *quote = strchr(text, ' ') ? "'" : "";
        if (!is_empty(value))
            fprintf(out, "%s%s=%s%s%s", separator, name, quote, text, quote);
        separator = " ";
    }
    putc('\n', out);
}
