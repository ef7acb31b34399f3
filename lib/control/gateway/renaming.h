/* A call whose keys have only been renamed need not be replaced, and so loses no frame. */
#pragma once

#include "lib/control/gateway/gateway.h"

/* Gives `config` each key name of `next` that stands for the same material as its own. If the two
 * are then equal, plane_redirect_call can tell the call. The old names last only a moment past the
 * reload (see keys/table/draft.h). */
void renaming_apply(const struct group_keys *keys, struct call_config *config,
                    const struct call_config *next);
