/* Why a call is silent. */
#pragma once

#include "lib/control/gateway/gateway.h"

/* "lmr_key" or "floor_key" if the table lacks the key that it names; or NULL. */
const char *diagnosis_missing_link_key(const struct call_config *config,
                                       const struct group_keys *keys);

bool diagnosis_has_keys(const struct live_call *call, nanos wall_time);

/* Each is false if something keeps voice from passing, and then says what. */
bool diagnosis_of_keys(const struct live_call *call, nanos wall_time, struct error *why);
bool diagnosis_of_call(const struct live_call *call, const struct plane_call_status *status,
                       nanos wall_time, struct error *why);
