/* What crossband-bench found, for a person or as JSON. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/* `results` has "isa", "engine", "calls", "yardstick_us", "us" and "bytes_a_call". */
void report_print(const json_t *results, bool as_json);
