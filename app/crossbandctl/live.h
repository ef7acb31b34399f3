/* The commands that run until they are interrupted. */
#pragma once

#include "app/crossbandctl/verbs.h"

bool run_top(const struct invocation *invocation, struct error *error);
bool run_events(const struct invocation *invocation, struct error *error);
bool run_capture(const struct invocation *invocation, struct error *error);
