/* Adding, finding and removing calls, whoever sets them up. Their names are unique. */
#pragma once

#include "lib/control/gateway/gateway.h"

/* Adds, replaces or removes any number at once, all or nothing. `origin` must outlive the call.
 * After calls_change the added calls receive, or will when their workers next run, and the removed
 * ones are freed. If it fails, it leaves the prepared calls to be discarded. */
struct live_call *calls_prepare(struct gateway *gateway, const struct call_config *config,
                                const char *origin, void *owner, struct error *error);
void calls_discard(struct gateway *gateway, struct live_call *prepared);
bool calls_change(struct gateway *gateway, struct live_call *const *removed, size_t removed_count,
                  struct live_call *const *added, size_t added_count, struct error *error);
void calls_remove(struct gateway *gateway, struct live_call *call);

/* NULL if there is none. */
struct live_call *calls_find(const struct gateway *gateway, const char *name);
struct live_call *calls_find_serial(const struct gateway *gateway, uint64_t serial);
/* For a name that a user gave. */
struct live_call *calls_require(const struct gateway *gateway, const char *name,
                                struct error *error);

/* Once the plane has stopped. */
void calls_discard_all(struct gateway *gateway);
