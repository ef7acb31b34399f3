#include "lib/control/config/section.h"

#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "base/memory.h"
#include "base/secret.h"
#include "base/text.h"
#include "lib/control/config/spelling.h"

static size_t setting_count(const struct section_type *type)
{
    size_t count = 0;
    while (type->settings[count].name)
        count++;
    return count;
}

static int setting_index(const struct section_type *type, const char *name)
{
    for (int i = 0; name && type->settings[i].name; i++)
        if (!strcasecmp(type->settings[i].name, name))
            return i;
    return -1;
}

static bool is_printable(const char *text)
{
    for (size_t size; *text; text += size) {
        size = text_character_size(text);
        if (!size || ((uint8_t)*text < ' ' && *text != '\t') || *text == '\x7f')
            return false;
    }
    return true;
}

static bool check_name(const struct section_type *type, const char *name, struct error *error)
{
    if (type->named && !*name)
        return failure(error, "[%s] needs a name, as in [%s NAME]", type->kind, type->kind);
    if (!type->named && *name)
        return failure(error, "[%s] takes no name", type->kind);
    if (strlen(name) >= CALL_NAME_MAX)
        return failure(error, "a name may have at most %d bytes", CALL_NAME_MAX - 1);
    if (!is_printable(name))
        return failure(error, "the name is not printable UTF-8");
    return true;
}

struct section *section_create(const struct section_type *type, const char *name, const char *file,
                               unsigned line, struct error *error)
{
    if (!check_name(type, name, error))
        return NULL;
    struct section *section =
        memory_zeroed(sizeof(*section) + setting_count(type) * sizeof(section->given[0]));
    section->type = type;
    snprintf(section->name, sizeof(section->name), "%s", name);
    section->file = file ? memory_text(file) : NULL;
    section->line = line;
    section->holders = 1;
    section->values = memory_zeroed(type->size);
    return section;
}

struct section *section_hold(struct section *section)
{
    section->holders++;
    return section;
}

void section_release(struct section *section)
{
    if (!section || --section->holders)
        return;
    for (size_t i = 0; section->type->settings[i].name; i++)
        if (section->given[i].text)
            secret_free(section->given[i].text, strlen(section->given[i].text));
    if (section->type->release)
        section->type->release(section->values);
    secret_free(section->values, section->type->size);
    free(section->file);
    free(section);
}

static void blame_line(const struct section *section, const char *setting, unsigned line,
                       struct error *error)
{
    /* In `key add p25 key=...` the name has been left out, and the key has taken its place. */
    const char *name =
        section->type->in_key_file ? spelling_quotable(section->name) : section->name;
    error_prefix(error, "[%s%s%s]%s%s", section->type->kind, *name ? " " : "", name,
                 setting ? " " : "", setting ? setting : "");
    if (section->file && line)
        error_prefix(error, "%s:%u", section->file, line);
    else if (section->file)
        error_prefix(error, "%s", section->file);
}

void section_blame(const struct section *section, const char *setting, struct error *error)
{
    const int index = setting_index(section->type, setting);
    const bool given = index >= 0 && section->given[index].text;
    blame_line(section, setting, given ? section->given[index].line : section->line, error);
}

static void explain_unknown(const struct section_type *type, const char *name, struct error *error)
{
    struct spelling spelling = {.typed = name};
    for (const struct setting *setting = type->settings; setting->name; setting++)
        spelling_consider(&spelling, setting->name);
    if (type->in_key_file)
        error_set(error, "unknown setting%s", spelling_advice(&spelling));
    else
        error_set(error, "unknown setting \"%s\"%s", spelling_quotable(name),
                  spelling_advice(&spelling));
}

bool section_set(struct section *section, const char *name, const char *text, unsigned line,
                 struct error *error)
{
    const int index = setting_index(section->type, name);
    if (index < 0) {
        explain_unknown(section->type, name, error);
        blame_line(section, NULL, line, error);
        return false;
    }
    struct given *given = &section->given[index];
    if (given->text) {
        error_set(error, "already set on line %u", given->line);
    } else if (!*text) {
        error_set(error, "has no value");
    } else if (!is_printable(text)) {
        error_set(error, "the value is not printable UTF-8");
    } else {
        *given = (struct given){.text = memory_text(text), .line = line};
        return true;
    }
    blame_line(section, section->type->settings[index].name, line, error);
    return false;
}

static bool parse_setting(struct section *section, const struct setting *setting, char *text,
                          struct error *error)
{
    if (!text)
        return !setting->required || section_failure(section, setting->name, error, "is missing");
    if (!setting->parse(section, setting, text, (char *)section->values + setting->offset, error)) {
        if (!setting->secret && !section->type->in_key_file)
            error_prefix(error, "\"%.80s\"", spelling_quotable(text));
        section_blame(section, setting->name, error);
        return false;
    }
    if (setting->secret)
        explicit_bzero(text, strlen(text));
    return true;
}

bool section_finish(struct section *section, struct error *error)
{
    const struct section_type *type = section->type;
    if (type->defaults)
        type->defaults(section);
    for (size_t i = 0; type->settings[i].name; i++)
        if (!parse_setting(section, &type->settings[i], section->given[i].text, error))
            return false;
    return !type->finish || type->finish(section, error);
}

static bool set_from_json(struct section *section, const char *name, const json_t *value,
                          struct error *error)
{
    char number[32];
    const char *text = number;
    if (json_is_string(value))
        text = json_string_value(value);
    else if (json_is_boolean(value))
        text = json_is_true(value) ? "yes" : "no";
    else if (json_is_number(value))
        snprintf(number, sizeof(number), "%.15g", json_number_value(value));
    else
        return section_failure(section, NULL, error, "a value must be a string, number or boolean");
    return section_set(section, name, text, 0, error);
}

struct section *section_from_json(const struct section_type *type, const char *name,
                                  json_t *settings, struct error *error)
{
    struct section *section = section_create(type, name, NULL, 0, error);
    bool good = section != NULL;
    const char *member;
    json_t *value;
    json_object_foreach (settings, member, value)
        good = good && set_from_json(section, member, value, error);
    if (good && section_finish(section, error))
        return section;
    section_release(section);
    return NULL;
}

json_t *section_to_json(const struct section *section)
{
    json_t *object = json_object();
    for (size_t i = 0; section->type->settings[i].name; i++) {
        const struct setting *setting = &section->type->settings[i];
        if (section->given[i].text && !setting->secret)
            json_object_set_new(object, setting->name, json_string(section->given[i].text));
    }
    return object;
}

const char *section_text(const struct section *section, const char *setting)
{
    const int index = setting_index(section->type, setting);
    return index < 0 ? NULL : section->given[index].text;
}

const char *section_difference(const struct section *a, const struct section *b)
{
    if (!memcmp(a->values, b->values, a->type->size))
        return NULL;
    for (size_t i = 0; a->type->settings[i].name; i++) {
        const struct setting *setting = &a->type->settings[i];
        const char *text_a = a->given[i].text, *text_b = b->given[i].text;
        /* The same words mean the same, even where the field holds a pointer. */
        if (!setting->secret && text_a && text_b && !strcmp(text_a, text_b))
            continue;
        if (memcmp((char *)a->values + setting->offset, (char *)b->values + setting->offset,
                   setting->size) != 0)
            return setting->name;
    }
    return NULL;
}

const char *section_rewritten(const struct section *a, const struct section *b, const char *except)
{
    for (size_t i = 0; a->type->settings[i].name; i++) {
        const char *name = a->type->settings[i].name;
        const char *text_a = a->given[i].text, *text_b = b->given[i].text;
        if (strcmp(name, except) != 0 && strcmp(text_a ? text_a : "", text_b ? text_b : "") != 0)
            return name;
    }
    return NULL;
}

bool section_require(const struct section *section, const char *setting, const char *reason,
                     struct error *error)
{
    return section_text(section, setting) ||
           section_failure(section, setting, error, "is missing: %s", reason);
}
