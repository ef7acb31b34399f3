/* Where a stream that we send begins, so that no (key, SSRC, index) is used twice, with nothing
 * stored (RFC 7714 8.4). */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "base/clock.h"

/* Without a carried ROC a stream begins below this, and so has at least as many packets to go
 * before a receiver that joins late would need its ROC. */
enum { RTP_FRESH_INDEX_LIMIT = 1 << 15 };

/* Once or more, off the workers, before the first rtp_fresh_ssrc. */
void rtp_prepare_ssrcs(void);

/* The next value of a permutation that each process draws at random: 2^32 pass before one returns.
 * Any thread may ask. */
uint32_t rtp_fresh_ssrc(void);

/* The first index of a stream of at most 100 packets a second. With a carried ROC it is above every
 * index that any earlier stream has reached, in any process whose clock was right. */
uint64_t rtp_fresh_index(nanos wall_time, bool carries_roc);
