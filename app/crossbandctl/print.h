/* Results, for programs and for people. */
#pragma once

#include <jansson.h>
#include <stdio.h>

#include "base/error.h"

/* On one line of standard output. */
void print_json(const json_t *value);

/* An object's plain members as aligned lines, with those of inner objects, and its arrays as
 * tables. */
void print_result(json_t *result, const char *columns, FILE *out);

/* `columns` names the members to show, apart by spaces, or is NULL for all. Empty ones are left
 * out. */
void print_table(json_t *rows, const char *columns, FILE *out);

/* False if anything could not be written to standard output. */
bool print_flush(struct error *error);

/* An object's members on one line, as name=value. */
void print_line(json_t *object, FILE *out);
