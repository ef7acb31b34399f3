/* One [kind name] section of a file, or the same settings from the socket. A table of settings
 * says how their text becomes a C structure. */
#pragma once

#include <jansson.h>
#include <stddef.h>

#include "base/error.h"
#include "lib/datapath/leg/call_config.h"

struct config;
struct section;
struct setting;

/* Stores `text` in the field, or says what was expected. It never quotes the text. */
typedef bool setting_parser(const struct section *section, const struct setting *setting,
                            const char *text, void *field, struct error *error);

struct setting {
    const char *name;
    setting_parser *parse; /* see parse.h */
    size_t offset, size;
    int64_t min, max;           /* of a number; the least count of octets */
    const char *const *choices; /* `max` of them */
    bool required;
    bool secret; /* its text is wiped once it has been parsed */
};

/* Begins a row of a table of settings. */
#define SETTING(text, parser, type, member)                                                        \
    .name = (text), .parse = (parser), .offset = offsetof(type, member),                           \
    .size = sizeof(__typeof__(((type *)0)->member))

struct section_type {
    const char *kind;
    bool named;       /* may repeat, as [kind name]. Otherwise there is one, written or not */
    bool in_key_file; /* then no message quotes what its lines hold */
    bool fixed;       /* a reload may not change it */
    size_t size;      /* of its values, which start as zeros */
    const struct setting *settings; /* ends with {0} */

    /* All optional, and possibly not on the control thread. `defaults` runs before the settings
     * are parsed, `finish` after that, and `expand` and then `check` once both files have been
     * read. `expand` may add sections of other kinds. */
    void (*defaults)(struct section *section);
    bool (*finish)(struct section *section, struct error *error);
    bool (*expand)(const struct section *section, struct config *config, struct error *error);
    bool (*check)(const struct section *section, const struct config *config, struct error *error);
    void (*release)(void *values);
    /* A number by which others may refer to a finished section, or 0. Several may share one. */
    uint16_t (*number)(const struct section *section);
};

struct given {
    char *text; /* NULL if the setting was left out, and empty if it is secret */
    unsigned line;
};

/* Immutable once finished, and counted, so that a call can outlive its configuration. */
struct section {
    const struct section_type *type;
    char name[CALL_NAME_MAX];
    char *file; /* NULL if it came from the socket */
    unsigned line;
    _Atomic unsigned holders;
    void *values;
    struct given given[]; /* one for each of the type's settings */
};

struct section *section_create(const struct section_type *type, const char *name, const char *file,
                               unsigned line, struct error *error);
bool section_set(struct section *section, const char *name, const char *text, unsigned line,
                 struct error *error);
bool section_finish(struct section *section, struct error *error);

/* All three steps, from an object whose members are strings, numbers or booleans. */
struct section *section_from_json(const struct section_type *type, const char *name,
                                  json_t *settings, struct error *error);
/* The settings as they were written, without the secret ones. */
json_t *section_to_json(const struct section *section);

struct section *section_hold(struct section *section);
void section_release(struct section *section); /* NULL is allowed */

/* What was written for that setting, or NULL. */
const char *section_text(const struct section *section, const char *setting);

/* The name of a setting whose value differs, or NULL. */
const char *section_difference(const struct section *a, const struct section *b);

/* The name of a setting, other than `except`, that is written differently; or NULL. */
const char *section_rewritten(const struct section *a, const struct section *b, const char *except);

/* "FILE:LINE: [kind name] setting: cause", at the heading if `setting` is NULL or was left out. */
void section_blame(const struct section *section, const char *setting, struct error *error);
#define section_failure(section, setting, error, ...)                                              \
    (error_set(error, __VA_ARGS__), section_blame(section, setting, error), false)

/* Fails unless the setting was given. `reason` completes "is missing: ". */
bool section_require(const struct section *section, const char *setting, const char *reason,
                     struct error *error);
