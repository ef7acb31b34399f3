/* Tables of units and MCPTT IDs, as a spreadsheet saves them. */
#pragma once

#include <stdint.h>
#include <stdio.h>

#include "base/error.h"

struct identity_row {
    uint32_t unit;
    unsigned line;
    const char *uri;
};

/* All zeros is an empty one. */
struct identity_table {
    char *text;
    struct identity_row *rows; /* by rising unit; no unit and no URI is there twice */
    size_t count;
};

bool identity_csv_read(struct identity_table *table, const char *path, struct error *error);
void identity_csv_free(struct identity_table *table);

/* NULL if the table lacks the unit. */
const struct identity_row *identity_csv_find(const struct identity_table *table, uint32_t unit);

/* Sorts the rows first. */
void identity_csv_write(struct identity_table *table, FILE *out);

bool identity_csv_check_id(const char *uri, struct error *error);
