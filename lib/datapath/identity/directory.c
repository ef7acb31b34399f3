#include "lib/datapath/identity/directory.h"

#include <stdio.h>
#include <strings.h>

#include "base/memory.h"

enum { BUCKETS = 1 << 15, UNIT_DIGITS = 8 };

struct shared_templates {
    struct shared_block block;
    struct uri_templates uris;
};

struct book {
    struct shared_templates *templates; /* published; may be NULL */
    size_t count;
    struct chain_link *chains[MAPPING_INDEX_COUNT][BUCKETS]; /* published */
};

struct directory {
    struct key_table *keys;
    struct book books[SYSTEM_COUNT];
};

const char *const radio_system_names[SYSTEM_COUNT] = {"p25", "tetra"};

uint32_t directory_last_unit(enum radio_system system)
{
    return system == SYSTEM_P25 ? 0xfffffb : 0xfffffe;
}

struct directory *directory_create(struct key_table *keys)
{
    struct directory *directory = memory_zeroed(sizeof(*directory));
    directory->keys = keys;
    return directory;
}

static struct mapping *mapping_at(struct chain_link *const *place, enum mapping_index index)
{
    return CHAIN_ENTRY(*place, struct mapping, chains[index]);
}

static struct mapping *next_mapping(const struct mapping *mapping, enum mapping_index index)
{
    return mapping_at(&mapping->chains[index].next, index);
}

void directory_destroy(struct directory *directory)
{
    for (enum radio_system system = 0; directory && system < SYSTEM_COUNT; system++) {
        struct book *book = &directory->books[system];
        for (size_t bucket = 0; book->count && bucket < BUCKETS; bucket++)
            for (struct mapping *next, *at = mapping_at(&book->chains[BY_UNIT][bucket], BY_UNIT);
                 at; at = next) {
                next = next_mapping(at, BY_UNIT);
                free(at);
            }
        free(book->templates);
    }
    free(directory);
}

static size_t uri_bucket(const char *uri)
{
    return chain_hash(uri, true) % BUCKETS;
}

static struct chain_link **chain_of(struct book *book, enum mapping_index index,
                                    const struct mapping *mapping)
{
    return &book->chains[index]
                        [index == BY_UNIT ? mapping->unit % BUCKETS : uri_bucket(mapping->uri)];
}

const struct mapping *directory_find_unit(const struct directory *directory,
                                          enum radio_system system, uint32_t unit)
{
    const struct book *book = &directory->books[system];
    const struct mapping *at = mapping_at(&book->chains[BY_UNIT][unit % BUCKETS], BY_UNIT);
    while (at && at->unit != unit)
        at = next_mapping(at, BY_UNIT);
    return at;
}

const struct mapping *directory_find_uri(const struct directory *directory,
                                         enum radio_system system, const char *uri)
{
    const struct book *book = &directory->books[system];
    const struct mapping *at = mapping_at(&book->chains[BY_URI][uri_bucket(uri)], BY_URI);
    while (at && strcasecmp(at->uri, uri) != 0)
        at = next_mapping(at, BY_URI);
    return at;
}

bool directory_may_add(const struct directory *directory, enum radio_system system, uint32_t unit,
                       const char *uri, struct error *error)
{
    if (!unit || unit > directory_last_unit(system))
        return failure(error, "a unit is a number from 1 to %u", directory_last_unit(system));
    const struct mapping *by_unit = directory_find_unit(directory, system, unit);
    const struct mapping *by_uri = directory_find_uri(directory, system, uri);
    if (by_unit != by_uri) {
        const struct mapping *taken = by_unit ? by_unit : by_uri;
        return failure(error, "unit %u is %s already", taken->unit, taken->uri);
    }
    return by_unit || directory->books[system].count < DIRECTORY_MAX_MAPPINGS ||
           failure(error, "there may be at most %d mappings", DIRECTORY_MAX_MAPPINGS);
}

bool directory_add(struct directory *directory, enum radio_system system, uint32_t unit,
                   const char *uri, bool from_file, struct error *error)
{
    if (!directory_may_add(directory, system, unit, uri, error))
        return false;
    if (directory_find_unit(directory, system, unit))
        return true;
    const size_t size = strnlen(uri, CALL_URI_MAX - 1);
    struct mapping *mapping = memory_checked(shared_block_create(sizeof(*mapping) + size + 1));
    mapping->unit = unit;
    mapping->from_file = from_file;
    memcpy(mapping->uri, uri, size);
    struct book *book = &directory->books[system];
    for (enum mapping_index index = 0; index < MAPPING_INDEX_COUNT; index++)
        chain_prepend(chain_of(book, index, mapping), &mapping->chains[index]);
    book->count++;
    return true;
}

void directory_remove(struct directory *directory, enum radio_system system,
                      const struct mapping *mapping)
{
    struct book *book = &directory->books[system];
    for (enum mapping_index index = 0; index < MAPPING_INDEX_COUNT; index++)
        chain_remove(chain_of(book, index, mapping), &mapping->chains[index]);
    book->count--;
    key_table_retire(directory->keys, (struct mapping *)mapping);
    key_table_commit(directory->keys);
}

void directory_set_templates(struct directory *directory, enum radio_system system,
                             const struct uri_templates *templates)
{
    struct shared_templates *fresh = memory_checked(shared_block_create(sizeof(*fresh)));
    fresh->uris = *templates;
    struct shared_templates *old = directory->books[system].templates;
    PUBLISH(directory->books[system].templates, fresh);
    key_table_retire(directory->keys, old);
    key_table_commit(directory->keys);
}

size_t directory_count(const struct directory *directory, enum radio_system system)
{
    return directory->books[system].count;
}

const struct mapping *directory_chain(const struct directory *directory, enum radio_system system,
                                      size_t *place)
{
    const struct mapping *first = NULL;
    while (!first && *place < BUCKETS)
        first = mapping_at(&directory->books[system].chains[BY_UNIT][(*place)++], BY_UNIT);
    return first;
}

const struct mapping *directory_chain_next(const struct mapping *mapping)
{
    return next_mapping(mapping, BY_UNIT);
}

static const struct uri_templates *templates_of(const struct directory *directory,
                                                enum radio_system system)
{
    static const struct uri_templates none;
    const struct shared_templates *templates = PUBLISHED(directory->books[system].templates);
    return templates ? &templates->uris : &none;
}

static bool name_unit(const struct mapping *mapping, const char *template, uint32_t unit,
                      char uri[CALL_URI_MAX])
{
    if (mapping)
        return snprintf(uri, CALL_URI_MAX, "%s", mapping->uri) > 0;
    const char *mark = strstr(template, UNIT_MARK);
    return mark && unit &&
           snprintf(uri, CALL_URI_MAX, "%.*s%u%s", (int)(mark - template), template, unit,
                    mark + strlen(UNIT_MARK)) < CALL_URI_MAX;
}

bool directory_radio_uri(const struct directory *directory, enum radio_system system, uint32_t unit,
                         char uri[CALL_URI_MAX])
{
    return name_unit(directory_find_unit(directory, system, unit),
                     templates_of(directory, system)->radio, unit, uri);
}

bool directory_phone_uri(const struct directory *directory, enum radio_system system, uint32_t unit,
                         char uri[CALL_URI_MAX])
{
    return name_unit(directory_find_unit(directory, system, unit),
                     templates_of(directory, system)->phone, unit, uri);
}

/* Leading zeros do not match, so that each unit has one URI. */
static uint32_t unit_in(const char *template, const char *uri)
{
    const char *mark = strstr(template, UNIT_MARK);
    if (!mark || strncasecmp(template, uri, mark - template) != 0)
        return 0;
    const char *digits = uri + (mark - template), *suffix = mark + strlen(UNIT_MARK);
    const size_t count = strlen(digits) - strlen(suffix); /* wraps if the URI is too short */
    if (count > UNIT_DIGITS || *digits == '0' || strspn(digits, "0123456789") < count ||
        strcasecmp(digits + count, suffix) != 0)
        return 0;
    uint32_t unit = 0;
    for (size_t i = 0; i < count; i++)
        unit = unit * 10 + (uint32_t)(digits[i] - '0');
    return unit;
}

uint32_t directory_unit(const struct directory *directory, enum radio_system system,
                        const char *uri)
{
    const struct mapping *mapping = directory_find_uri(directory, system, uri);
    if (mapping)
        return mapping->unit;
    const struct uri_templates *templates = templates_of(directory, system);
    uint32_t unit = unit_in(templates->phone, uri);
    if (!unit)
        unit = unit_in(templates->radio, uri);
    /* A template never gives away a unit that the table has for somebody else. */
    return unit > directory_last_unit(system) || directory_find_unit(directory, system, unit)
               ? 0
               : unit;
}
