/* P25 has no integrity check, so a wrong key under the right ID shows only in what it yields:
 * random bits. Speech never has a pitch code above 207, its pitch and gain mostly move in small
 * steps, and its voiced bands lie together. This adds up the evidence frame by frame, as a CUSUM
 * test. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Zero at first, and for a new key. */
struct p25_noise {
    uint8_t evidence;    /* for noise, in half bits of likelihood */
    uint8_t pitch, gain; /* of the last possible frame, if there was one */
    bool has_last;
    bool impossible; /* a pitch code was, since `evidence` was last 0 */
    bool found;
};

/* Takes each decrypted frame in turn. True while they are noise. */
bool p25_noise_check(struct p25_noise *noise, const uint8_t *bits);
