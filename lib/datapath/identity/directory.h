/* What each side calls the other's users: a table of mappings, and then templates. The control
 * thread changes it. Workers read it without locks, as readers of the key table. */
#pragma once

#include "base/error.h"
#include "keys/table/chain.h"
#include "lib/datapath/leg/call_config.h"

enum { DIRECTORY_MAX_MAPPINGS = 200000 }; /* of one system */

/* P25 units and TETRA SSIs are numbered apart. */
enum radio_system { SYSTEM_P25, SYSTEM_TETRA, SYSTEM_COUNT };

extern const char *const radio_system_names[SYSTEM_COUNT];

static inline enum radio_system directory_system_of(enum lmr_kind kind)
{
    return kind == LMR_TETRA || kind == LMR_TETRA_ISI ? SYSTEM_TETRA : SYSTEM_P25;
}

/* The highest that a user can have. The lowest is 1. */
uint32_t directory_last_unit(enum radio_system system);

enum mapping_index { BY_UNIT, BY_URI, MAPPING_INDEX_COUNT };

/* It never changes. A unit has at most one, and so has a URI, whatever its letter case. */
struct mapping {
    struct shared_block block;
    struct chain_link chains[MAPPING_INDEX_COUNT];
    uint32_t unit;
    bool from_file;
    char uri[];
};

#define UNIT_MARK "{unit}"

/* URIs with UNIT_MARK in place of a decimal number. Either may be empty. */
struct uri_templates {
    char radio[CALL_URI_MAX]; /* what a radio is called on the MCPTT side */
    char phone[CALL_URI_MAX]; /* phones whose ID holds the unit that radios see */
};

struct directory;

struct directory *directory_create(struct key_table *keys);
void directory_destroy(struct directory *directory); /* NULL is allowed */

/* Adding what is there already succeeds, and changes nothing. */
bool directory_may_add(const struct directory *directory, enum radio_system system, uint32_t unit,
                       const char *uri, struct error *error);
bool directory_add(struct directory *directory, enum radio_system system, uint32_t unit,
                   const char *uri, bool from_file, struct error *error);
void directory_remove(struct directory *directory, enum radio_system system,
                      const struct mapping *mapping);
void directory_set_templates(struct directory *directory, enum radio_system system,
                             const struct uri_templates *templates);

size_t directory_count(const struct directory *directory, enum radio_system system);
/* Every mapping, in an order that lasts: from `*place`, which is 0 at first, to the end of the next
 * chain. NULL at the end. directory_chain_next gives the rest of the chain. */
const struct mapping *directory_chain(const struct directory *directory, enum radio_system system,
                                      size_t *place);
const struct mapping *directory_chain_next(const struct mapping *mapping);

/* From here on, for workers too. The first two look in the table alone. */
const struct mapping *directory_find_unit(const struct directory *directory,
                                          enum radio_system system, uint32_t unit);
const struct mapping *directory_find_uri(const struct directory *directory,
                                         enum radio_system system, const char *uri);

/* The MCPTT ID of a radio, or of a phone that a radio calls. False if it has none. */
bool directory_radio_uri(const struct directory *directory, enum radio_system system, uint32_t unit,
                         char uri[CALL_URI_MAX]);
bool directory_phone_uri(const struct directory *directory, enum radio_system system, uint32_t unit,
                         char uri[CALL_URI_MAX]);

/* The unit of a phone's or a radio's MCPTT ID, or 0. */
uint32_t directory_unit(const struct directory *directory, enum radio_system system,
                        const char *uri);
