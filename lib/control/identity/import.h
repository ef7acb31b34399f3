/* Identities on their way in. A long table takes many requests, so its rows are kept apart until
 * the last has come, and can then be added all at once. Only the control thread uses it. */
#pragma once

#include <jansson.h>

#include "lib/control/loop/loop.h"
#include "lib/datapath/identity/directory.h"

enum { IMPORTS_MAX = 4 }; /* under way at once; the one that has been quiet for longest makes way */

struct identity_import {
    uint64_t number; /* 0 for a free place */
    uint64_t last_use;
    enum radio_system system;
    struct directory *rows;
    struct timer expiry;
};

/* All zeros is none. */
struct identity_imports {
    struct identity_import places[IMPORTS_MAX];
    uint64_t uses;
};

/* The import of that number, or with 0 a new one. It closes by itself after a quiet minute. */
struct identity_import *identity_import_open(struct identity_imports *imports, struct loop *loop,
                                             enum radio_system system, uint64_t number,
                                             struct error *error);
void identity_import_close(struct identity_import *import);
void identity_imports_close(struct identity_imports *imports);

/* Refuses a row that is malformed, or at odds with an earlier one. */
bool identity_import_take(struct identity_import *import, json_t *rows, struct error *error);

/* Whether the directory can take every row, and how many of them it lacks. */
bool identity_import_check(const struct identity_import *import, const struct directory *directory,
                           size_t *lacking, struct error *error);
