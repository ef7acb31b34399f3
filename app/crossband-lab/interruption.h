/* Lets a command stop its daemon and remove its files when the user ends it. */
#pragma once

#include "base/error.h"

void interruption_catch(void);
bool interruption_has_come(void);

/* False, with that as the error, once a signal has come. */
bool interruption_allows(struct error *error);
