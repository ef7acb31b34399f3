/* Indexes for a stream whose SSRC somebody else chose, and may have chosen before or for another
 * call too. Only one stream of a process at a time holds the lease on a key and an SSRC, and each
 * new lease starts from the wall clock, above all that earlier ones have used. The stream must
 * carry its ROC, and send fewer than 100 packets a second. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/clock.h"

/* All zeros at first. It lapses by itself, soon after its last packet. */
struct index_lease {
    uint64_t *slot;
    uint64_t word; /* what it wrote there */
    uint64_t stream;
    uint64_t next_index;
};

/* For each packet, on any thread. `key_id` tells keys apart. False if another holds the lease. */
bool lease_next_index(struct index_lease *lease, uint32_t key_id, uint32_t ssrc, nanos wall_time,
                      uint64_t *index);
