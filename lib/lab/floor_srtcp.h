/* The lab's end of a floor link under an SPK, on libsrtp2 (TS 33.180 9.4). */
#pragma once

#include "lib/lab/phone_srtp.h"

/* All zeros while closed. */
struct floor_srtcp {
    srtp_t sending, hearing;
};

bool floor_srtcp_open(struct floor_srtcp *link, const struct mc_key *spk);
void floor_srtcp_close(struct floor_srtcp *link);

/* Both work in place on aligned octets, and return the new size, or 0 on failure. Sealing needs
 * room for PHONE_SRTP_OVERHEAD more. */
size_t floor_srtcp_seal(struct floor_srtcp *link, uint8_t *packet, size_t size);
size_t floor_srtcp_unseal(struct floor_srtcp *link, uint8_t *packet, size_t size);
