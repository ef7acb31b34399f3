/* offer, answer and update: SDP from a file, and SDP to standard output. */
#pragma once

#include "app/crossbandctl/verbs.h"

bool offer_run(const struct invocation *invocation, struct error *error);
