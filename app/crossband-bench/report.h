/* What crossband-bench found, for a person or as JSON. */
#pragma once

#include <jansson.h>
#include <stdbool.h>

/* `results` has "isa", "engine", "calls", "yardstick_us", "us", "bytes_a_call" and
 * "bytes_a_worker", which is the reserve that a worker's calls share. */
void report_print(const json_t *results, bool as_json);
