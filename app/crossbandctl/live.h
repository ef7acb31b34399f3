/* The commands that run until they are interrupted. */
#pragma once

#include "app/crossbandctl/verbs.h"

bool live_top(const struct invocation *invocation, struct error *error);
bool live_events(const struct invocation *invocation, struct error *error);
bool live_capture(const struct invocation *invocation, struct error *error);
