/* Identities to and from CSV files. */
#pragma once

#include "app/crossbandctl/verbs.h"

bool run_identity_import(const struct invocation *invocation, struct error *error);
bool run_identity_export(const struct invocation *invocation, struct error *error);
