/* Identity keys from KMS responses and certificates that were saved to files. */
#pragma once

#include "keys/kms/response.h"
#include "keys/mikey/ring.h"

/* Adds what the files hold to the ring, in whatever order they are named. `trust` may be NULL; its
 * quirks apply to every certificate outside a cache. Whether others can read the files is for the
 * caller to check. */
bool kms_load_saved(struct key_ring *ring, const char *const *paths, size_t count,
                    const struct kms_trust *trust, struct error *error);
