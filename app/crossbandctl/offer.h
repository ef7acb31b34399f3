/* offer, answer and update: SDP from a file, and SDP to standard output. */
#pragma once

#include "app/crossbandctl/verbs.h"

bool run_offer(const struct invocation *invocation, struct error *error);
