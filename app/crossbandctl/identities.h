/* Identities to and from CSV files. */
#pragma once

#include "app/crossbandctl/verbs.h"

bool identities_import(const struct invocation *invocation, struct error *error);
bool identities_export(const struct invocation *invocation, struct error *error);
