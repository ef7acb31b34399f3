/* [identities p25] and [identities tetra], and how they reach a gateway's directory. */
#pragma once

#include <limits.h>

#include "lib/control/config/config.h"
#include "lib/control/config/parse.h"
#include "lib/datapath/identity/directory.h"
#include "lib/proto/files/identity_csv.h"

enum { MAX_UNIT_RANGES = 32 };

struct unit_ranges {
    unsigned count;
    struct unit_range {
        uint32_t first, last;
    } ranges[MAX_UNIT_RANGES];
};

struct identities_config {
    struct uri_templates templates;
    struct unit_ranges units; /* to allocate from */
    struct text_list allow;   /* patterns of the MCPTT IDs that may be allocated one */
    char table_path[PATH_MAX];
    struct identity_table table;
};

/* An empty one if the file has no such section. */
const struct identities_config *config_identities(const struct config *config,
                                                  enum radio_system system);

/* Fails if a table of the configuration is at odds with a mapping that was allocated or imported.
 */
bool identities_check(const struct directory *directory, const struct config *config,
                      struct error *error);
/* Replaces the templates, and the mappings that came from tables. */
void identities_apply(struct directory *directory, const struct config *config);
