/* SRTCP under an SPK: AEAD_AES_128_GCM with the SPK-ID as MKI (RFC 7714 9, TS 33.180 9.4).
 *
 * The session key is derived for each packet and wiped after it. Floor messages are rare, and so a
 * call holds no key that could outlive its SPK. */
#pragma once

#include "lib/datapath/rtp/srtp.h"

enum {
    SRTCP_HEADER_SIZE = 8,
    SRTCP_TRAILER_SIZE = SRTP_GCM_TAG_SIZE + 4 + 4, /* the tag, the index and the MKI */
};

/* Encrypts in place, and returns the new size. The caller never repeats (SPK, SSRC, index). */
size_t srtcp_seal(const struct mc_key *spk, uint32_t index, uint8_t *packet, size_t size);

struct srtcp_opened {
    size_t size;
    uint32_t ssrc, index;
    uint32_t key_mark; /* tells SPKs apart, even under one ID. It is not secret */
};

/* `plain` has room for `size` octets. Returns PACKETS_USED, or why the packet is dropped. */
enum counter srtcp_open(const struct mc_key *spk, const uint8_t *packet, size_t size,
                        uint8_t *plain, struct srtcp_opened *opened);

/* The indexes that a link sends under, with nothing stored. One SPK serves every call for years, so
 * they start from the wall clock. */
struct srtcp_indexes {
    uint64_t next;
    uint64_t *shared; /* with all links of this process that may have the same SSRC; or NULL */
};

/* For an SSRC from rtp_fresh_ssrc, and for one that the peer chose. */
struct srtcp_indexes srtcp_own_indexes(nanos wall_time);
struct srtcp_indexes srtcp_shared_indexes(uint32_t ssrc, nanos wall_time);

/* False if a shared index would run ahead of the clock, where the next process could meet it. */
bool srtcp_next_index(struct srtcp_indexes *indexes, nanos wall_time, uint32_t *index);
