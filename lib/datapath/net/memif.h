/* What DPDK's memif driver leaves to its user. */
#pragma once

#include "base/error.h"

/* Removes a socket that a dead server left at `path`. Fails if a live one has it. */
bool memif_claim_path(const char *path, struct error *error);

/* When a peer leaves, the driver unmaps the shared rings on the EAL's interrupt thread, even under
 * a burst in progress. So while a memif is open, that thread is parked, and let out every few
 * milliseconds at a moment when no burst runs. These two nest, on one thread. */
bool memif_guard_start(struct error *error);
void memif_guard_stop(void);

/* Around each burst. The first never waits: false means try later. */
bool memif_guard_enter(void);
void memif_guard_leave(void);
