/* Lets a command stop its daemon and remove its files when the user ends it. */
#pragma once

#include "base/error.h"

void catch_interruptions(void);
bool interrupted(void);

/* False, with that as the error, once a signal has come. */
bool may_go_on(struct error *error);
