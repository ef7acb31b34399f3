#include "lib/control/config/identities.h"

#include "base/log.h"
#include "base/text.h"
#include "lib/control/config/node.h"

static bool parse_template(const struct section *section, const struct setting *setting,
                           const char *text, void *field, struct error *error)
{
    const char *mark = strstr(text, UNIT_MARK);
    if (!mark || strstr(mark + 1, UNIT_MARK))
        return failure(error, "expected a URI with one " UNIT_MARK ", as in sip:" UNIT_MARK
                              "@iwf.example");
    return parse_uri(section, setting, text, field, error);
}

static bool take_unit(const char **text, uint32_t *unit)
{
    char number[16];
    *text += strspn(*text, " \t");
    const size_t length = strcspn(*text, "-, \t");
    snprintf(number, sizeof(number), "%.*s", (int)length, *text);
    *text += length + strspn(*text + length, " \t");
    uint64_t value;
    if (length >= sizeof(number) || !text_to_number(number, UINT32_MAX, &value) || !value)
        return false;
    *unit = (uint32_t)value;
    return true;
}

static bool parse_ranges(const struct section *section, const struct setting *setting,
                         const char *text, void *field, struct error *error)
{
    struct unit_ranges *units = field;
    do {
        if (units->count == MAX_UNIT_RANGES)
            return failure(error, "there may be at most %d ranges", MAX_UNIT_RANGES);
        struct unit_range *range = &units->ranges[units->count++];
        bool good = take_unit(&text, &range->first);
        range->last = range->first;
        if (good && *text == '-') {
            text++;
            good = take_unit(&text, &range->last);
        }
        if (!good || range->last < range->first)
            return failure(error, "expected ranges of units, as in 9000-9499, 9600-9699");
        text += strspn(text, ", \t");
    } while (*text);
    return true;
}

static int system_of(const struct section *section)
{
    return parse_choice_index(radio_system_names, SYSTEM_COUNT, section->name);
}

static bool identities_finish(struct section *section, struct error *error)
{
    struct identities_config *values = section->values;
    if (system_of(section) < 0)
        return section_failure(section, NULL, error, "the name must be p25 or tetra");
    const uint32_t last = directory_last_unit(system_of(section));
    for (unsigned i = 0; i < values->units.count; i++)
        if (values->units.ranges[i].last > last)
            return section_failure(section, "units", error, "the highest unit is %u", last);
    if (values->units.count && !section_require(section, "allow", "say who may have a unit", error))
        return false;
    if (!*values->table_path)
        return true;
    if (!identity_csv_read(&values->table, values->table_path, error))
        return false;
    const size_t count = values->table.count;
    return !count || values->table.rows[count - 1].unit <= last ||
           failure(error, "%s:%u: the highest unit is %u", values->table_path,
                   values->table.rows[count - 1].line, last);
}

static void identities_release(void *values)
{
    text_list_free(&((struct identities_config *)values)->allow);
    identity_csv_free(&((struct identities_config *)values)->table);
}

#define IDENTITIES(name, parser, member) SETTING(name, parser, struct identities_config, member)

const struct section_type identities_section = {
    .kind = "identities",
    .named = true,
    .size = sizeof(struct identities_config),
    .settings = (const struct setting[]){{IDENTITIES("radio_id", parse_template, templates.radio)},
                                         {IDENTITIES("phone_id", parse_template, templates.phone)},
                                         {IDENTITIES("table", parse_path, table_path)},
                                         {IDENTITIES("units", parse_ranges, units)},
                                         {IDENTITIES("allow", parse_list, allow)},
                                         {0}},
    .finish = identities_finish,
    .release = identities_release,
};

const struct identities_config *config_identities(const struct config *config,
                                                  enum radio_system system)
{
    static const struct identities_config none;
    const struct section_list list = config_sections(config, &identities_section);
    for (size_t i = 0; i < list.count; i++)
        if (system_of(list.items[i]) == (int)system)
            return list.items[i]->values;
    return &none;
}

bool identities_check(const struct directory *directory, const struct config *config,
                      struct error *error)
{
    for (enum radio_system system = 0; system < SYSTEM_COUNT; system++) {
        const struct identities_config *values = config_identities(config, system);
        for (size_t i = 0; i < values->table.count; i++) {
            const struct identity_row *row = &values->table.rows[i];
            const struct mapping *by_unit = directory_find_unit(directory, system, row->unit);
            const struct mapping *by_uri = directory_find_uri(directory, system, row->uri);
            const struct mapping *kept = by_unit && !by_unit->from_file ? by_unit : by_uri;
            if (by_unit != by_uri && kept && !kept->from_file)
                return failure(error, "%s:%u: unit %u is %s already; remove that mapping first",
                               values->table_path, row->line, kept->unit, kept->uri);
        }
    }
    return true;
}

static void replace_table(struct directory *directory, enum radio_system system,
                          const struct identity_table *table)
{
    size_t place = 0;
    for (const struct mapping *at, *next; (next = directory_chain(directory, system, &place));)
        while ((at = next)) {
            next = directory_chain_next(at);
            const struct identity_row *row = identity_csv_find(table, at->unit);
            if (at->from_file && (!row || strcmp(row->uri, at->uri) != 0))
                directory_remove(directory, system, at);
        }
    struct error error;
    for (size_t i = 0; i < table->count; i++)
        if (!directory_add(directory, system, table->rows[i].unit, table->rows[i].uri, true,
                           &error)) {
            log_warning("the table of %s identities is not used from line %u on: %s",
                        radio_system_names[system], table->rows[i].line, error.text);
            return;
        }
}

void identities_apply(struct directory *directory, const struct config *config)
{
    const char *domain = strchr(config_node(config)->identity, '@');
    for (enum radio_system system = 0; system < SYSTEM_COUNT; system++) {
        const struct identities_config *values = config_identities(config, system);
        struct uri_templates templates = values->templates;
        if (!*templates.radio && domain)
            snprintf(templates.radio, sizeof(templates.radio), "sip:" UNIT_MARK "%.240s", domain);
        directory_set_templates(directory, system, &templates);
        replace_table(directory, system, &values->table);
    }
}
