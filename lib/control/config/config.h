/* The configuration file and its key file, read and checked. Any thread may load one.
 *
 * To add a kind of section, define its struct section_type and name that in sections.def. */
#pragma once

#include "lib/control/config/section_index.h"

#define SECTION(type) extern const struct section_type type;
#include "lib/control/config/sections.def"
#undef SECTION

#define CONFIG_DEFAULT_PATH "/etc/crossband/crossband.ini"

enum { CONFIG_MAX_SECTIONS = 200000 }; /* of one kind */

/* NULL at the first fault, which the error names with its file and line. */
struct config *config_load(const char *path, struct error *error);
void config_free(struct config *config);

const char *config_path(const struct config *config);
/* In the file's order. The list is the configuration's own. */
struct section_list config_sections(const struct config *config, const struct section_type *type);
/* NULL if there is none. The name of an unnamed section is "". */
struct section *config_find(const struct config *config, const struct section_type *type,
                            const char *name);
/* Whether there is a [kind name]. This folder asks so about the kinds that others define. */
bool config_has_section(const struct config *config, const char *kind, const char *name);
/* The values of an unnamed section, which are its defaults if the file leaves it out. */
const void *config_values(const struct config *config, const struct section_type *type);

/* For `expand`. The configuration holds the section too. */
bool config_add(struct config *config, struct section *section, struct error *error);

/* Moves the sections of a kind to `heir`, in place of its own. With NULL it lets go of them. */
void config_hand_over(struct config *config, const struct section_type *type, struct config *heir);

/* Fails if `next` differs in a section that is fixed while the daemon runs. */
bool config_check_reload(const struct config *running, const struct config *next,
                         struct error *error);

/* Whether a section of that type has that `number`. It is known by the time of `check`. */
bool config_has_number(const struct config *config, const struct section_type *type,
                       uint16_t number);
