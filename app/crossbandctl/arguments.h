/* From a command line to a request, by the grammar in a verb's usage. */
#pragma once

#include "app/crossbandctl/verbs.h"

/* Its errors quote no value, since one may be a key. */
bool arguments_parse(const struct verb *verb, int count, char **arguments, json_t *request,
                     struct error *error);
